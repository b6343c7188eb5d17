"""Puts the application together."""

import gc
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from nethash import __version__
from nethash.api import openapi, problems
from nethash.api.exchange import Delivered
from nethash.api.guard import Keyring
from nethash.api.observability import NO_TELEMETRY, Observed, log
from nethash.api.parameters import MEANINGS
from nethash.api.queues import RateLimit, RequestQueues
from nethash.api.routes import collections, entries, peers, questions, sites, studies
from nethash.api.search_line import SearchLine
from nethash.api.sign_in_flow import SignInFlow
from nethash.catalog.catalog import Catalog
from nethash.catalog.operating import bootstrap
from nethash.catalog.settings import Settings
from nethash.dashboard import pages

_DESCRIPTION = """\
Stores hashes of networks and searches them. `nearest` finds those that look alike. `query` tests
which could share a model, whatever the size, and `screen` finds those that could not.

Send `Authorization: Bearer KEY`. Errors are RFC 9457 problem documents whose `detail` names the
cause and the remedy. A *match* is no evidence of a difference, which is not evidence of sameness.
"""


def create_app(settings: Settings | None = None, *, warm_up: bool = True) -> FastAPI:
    """The database must be prepared already; `nethash serve` does that."""
    settings = settings or Settings.from_environment()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.catalog = catalog = Catalog(settings)
        if warm_up:
            threading.Thread(target=_warm_up, args=(catalog, app.state.warm), daemon=True).start()
        else:
            app.state.warm.set()
        yield
        catalog.close()

    app = FastAPI(
        title="nethash",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        telemetry=NO_TELEMETRY,
    )
    app.state.warm = threading.Event()
    app.state.rate_limit = RateLimit(settings.requests_per_minute)
    app.state.queues = RequestQueues(settings)
    app.state.searches, app.state.keys = SearchLine(), Keyring()
    app.state.sign_in = SignInFlow(settings.sign_in())
    routers = [questions.router, studies.router, peers.router, entries.router]
    routers += entries.network_router, collections.router, collections.atlas_router
    for router in (*routers, sites.router, sites.sign_in_router, sites.health_router):
        app.router.routes += router.routes  # an included router would match each path twice
    pages.install(app)
    problems.install(app)
    app.add_middleware(Delivered)
    app.add_middleware(Observed)
    if origins := settings.origins():
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Encoding", "X-Request-ID"],
            expose_headers=["Content-Disposition", "Retry-After", "X-Request-ID", *MEANINGS],
        )
    app.openapi = partial(openapi.complete, app)  # type: ignore[method-assign]
    return app


def _warm_up(catalog: Catalog, done: threading.Event) -> None:
    """Loads indexes and compiles. A step that fails here is tried again on first use."""

    def attempt(*steps: partial[None]) -> None:
        for step in steps:
            try:
                step()
            except Exception:
                log.warning("a start-up step failed", exc_info=True)

    worker = threading.Thread(target=attempt, args=[partial(catalog.hashing.warm_up)], daemon=True)
    worker.start()
    attempt(partial(bootstrap.load_indexes, catalog), partial(bootstrap.compile_kernels))
    worker.join()
    # A large request makes thousands of short-lived objects. By default each few hundred would set
    # off a collection, and now and then one through every loaded library.
    gc.collect()  # or what loading left behind would be frozen too
    gc.freeze()
    gc.set_threshold(50_000)
    # A quick request lets go of the interpreter dozens of times, and each time would wait 5 ms
    # for a large one to give it back.
    sys.setswitchinterval(0.001)
    done.set()
    log.info("ready")
