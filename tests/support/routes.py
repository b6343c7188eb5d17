"""A valid request for every route, on a collection `c` that holds OWN."""

from tests.support.networks import as_csv, entries, hashed
from tests.support.writers import MATRIX

HASH = hashed(0).model_dump()
OWN = entries("a", range(3), g="a") + entries("b", range(3, 6), g="b")


def operations(service):
    paths = service.http("GET", "/openapi.json", key=None).json()["paths"]
    return {o["operationId"]: (m, path) for path, item in paths.items() for m, o in item.items()}


def request_for(name, entry):
    if name in ("upload_network", "hash_network"):
        return {"content": as_csv(MATRIX), "params": {"filename": "raw.csv"}}
    bodies = {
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
        "screen": {"entry": entry},
        "cohorts": {"a": {"g": "a"}, "b": {"g": "b"}},
    }
    return {"json": bodies.get(name, {})}
