"""A valid request for every route, on a collection `c` that holds OWN."""

import functools
import json
import tempfile
from pathlib import Path

from nethash.peers.keys import Keys
from tests.support.networks import as_csv, entries, hashed
from tests.support.servers import reserved_port
from tests.support.subjects import subjects
from tests.support.writers import MATRIX

HASH = hashed(0).model_dump()
OWN = entries("a", range(3), g="a") + entries("b", range(3, 6), g="b")
# With these too, there are enough for a fit.
REFERENCE = subjects("r", range(20), g="r")
# Well-formed, and of no study.
SUMMARY = {
    "format": "nethash-summary/1",
    "study": "0" * 64,
    "site": "north",
    "recipe": {},
    "people": {"all": 20},
    "information": 1.0,
    "freedom": 10.0,
    "features": {"triangle": {"estimate": 0.0, "standard_error": 1.0, "deviation": 1.0}},
}


@functools.cache
def unreachable_card(name):
    """It is for a port of this machine at which nothing listens."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"https://127.0.0.1:{reserved_port()}"
        return Keys.of(Path(folder)).card(name, address, f"office@{name}.example")


def operations(service):
    paths = service.http("GET", "/openapi.json", key=None).json()["paths"]
    routes = {path: item for path, item in paths.items() if not path.endswith(".csv")}
    return {o["operationId"]: (m, path) for path, item in routes.items() for m, o in item.items()}


def path_for(template, id):
    return template.format(name="atlas", collection="c", site="north", study="s", peer="p", id=id)


def request_for(name, entry):
    if name.endswith("_network") and name != "simulate_network":
        return {"content": as_csv(MATRIX), "params": {"filename": "raw.csv"}}
    if name == "put_atlas":
        return {"content": b"Visual\nMotor\nVisual\nMotor\n"}
    if name == "update_named_entry":
        return {"json": {}, "params": {"name": OWN[0].name}}
    bodies = {
        "delete_entries": {"ids": [entry]},
        "simulate_network": {"graphon": "Flat", "nodes": 20},
        "compare_cohorts": {"a": [HASH] * 2, "b": [HASH] * 2},
        "create_site": {"name": "new", "contact": "x"},
        "create_key": {"role": "reader"},
        "create_collection": {"name": "new"},
        "update_site": {"contact": "x"},
        "add_entries": {"entries": [{"name": "new", "hash": HASH}]},
        "compare": {"a": HASH, "b": {"collection": "c", "entry": entry}},
        "query": {"hash": HASH},
        "query_many": {"queries": [{"entry": entry}]},
        "nearest": {"entry": entry},
        "norm": {"entry": entry},
        "invite": {"site": "invited"},
        "create_study": {"name": "new", "purpose": "x", "outcome": "age"},
        "decline_study": {"reason": "x"},
        "put_summary": SUMMARY,
        "approve_summary": SUMMARY,
        "add_peers": {"cards": [unreachable_card("p").model_dump()]},
        "trend": {"outcome": "age"},
        "screen": {"entry": entry},
        "cohorts": {"a": {"g": "a"}, "b": {"g": "b"}},
    }
    return {"json": bodies.get(name, {})}


def variations(name, method, entry, extras):
    """A route's request with each of these options added, which it may well refuse."""
    for extra in extras:
        request = request_for(name, entry)
        if method == "get":
            as_text = {k: json.dumps(v) if isinstance(v, dict) else v for k, v in extra.items()}
            yield {"params": as_text}
        elif "json" in request:
            in_address = {k: v for k, v in extra.items() if k == "format"}
            body = request["json"] | {k: v for k, v in extra.items() if k != "format"}
            yield {"json": body, "params": in_address}
        elif not extra:
            yield request
