"""The yardstick for throughput: a FastAPI route that makes one durable insert."""

import argparse
import threading
from contextlib import nullcontext

import sqlalchemy as sa
import uvicorn
from fastapi import FastAPI

from nethash.api.server import listen, local_url

parser = argparse.ArgumentParser()
parser.add_argument("--database")
parser.add_argument("--port", type=int)
arguments = parser.parse_args()
is_sqlite = arguments.database.startswith("sqlite")
url = arguments.database.replace("postgresql://", "postgresql+psycopg://")
engine, app = sa.create_engine(url, pool_size=16), FastAPI()
writer = threading.Lock() if is_sqlite else nullcontext()  # SQLite's own wait is slower
if is_sqlite:
    sa.event.listen(engine, "connect", lambda made, _: made.execute("PRAGMA synchronous = FULL"))
events = sa.Table("bare", sa.MetaData(), sa.Column("details", sa.Text))
events.create(engine)


@app.get("/healthz")
def health():
    return {"status": "ok"}


@app.post("/v1/collections/c/query")
def insert(body: dict):
    with writer, engine.begin() as connection:
        connection.execute(events.insert(), {"details": "query"})
    return {"status": "ok"}


listener = listen("127.0.0.1", arguments.port)
print(f"serving at {local_url(listener, tls=False)}", flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
