"""Completes the OpenAPI document: the key, the problem documents and the examples."""

from typing import Any

from fastapi import FastAPI

from nethash.api.guard import ACCESS, csv_suffix
from nethash.api.parameters import MEANINGS
from nethash.api.problems import MEDIA_TYPE, Problem
from nethash.hashing.pipeline import hash_network
from nethash.networks.simulate import simulate
from nethash.questions import DEMO_ENTRY, declared_questions

_TEXT = {"type": "string"}
_PROBLEMS = {
    401: "No key, or an unknown, expired or revoked one.",
    403: "The key may not do this.",
    404: "No such thing, or none that the caller may know of.",
    409: "The change would overwrite or orphan something.",
    413: "The body is past a size limit.",
    422: "The input cannot be used, or is past a limit.",
    429: "Too many requests or uploads; see Retry-After.",
    503: "The service is starting, or its database is down; see Retry-After.",
}
_EXAMPLE_CARD = {
    "format": "nethash-card/1",
    "name": "coast",
    "address": "https://hashes.coast.example:8444",
    "contact": "data-office@coast.example",
    # Its private half was thrown away.
    "signing_key": "-----BEGIN PUBLIC KEY-----\n"
    "MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEDOTAl3tSIPr0g1W6Lue31fBSmBLe\n"
    "ltgKu/7ZfTpAlCRfh2S6bLna4mASC1qSDojSdPrdhSlO+cF8GweXjBmqQw==\n"
    "-----END PUBLIC KEY-----\n",
}


def _examples() -> dict[str, Any]:
    """Returns a request for each operation, which works as it stands on the demo."""
    a, b, c, d = (
        hash_network(simulate("SmoothGraphon-1", 100, seed=seed)).model_dump(mode="json")
        for seed in range(4)
    )
    return {
        "create_site": {"name": "east", "contact": "data-office@east.example"},
        "update_site": {"contact": "imaging@demo-north.example"},
        "create_key": {"role": "contributor", "label": "nightly push"},
        "create_collection": {"name": "resting-state", "recipe": {"threshold": 0.3}},
        "update_collection": {"accept_networks": True, "minimum_cell_size": 5},
        "set_member": {"disclosure": "records"},
        "renew_allowances": {"asker": "demo-south"},
        "add_entries": {"entries": [{"name": "example", "metadata": {"age": 41}, "hash": a}]},
        "update_entry": {"metadata": {"age": 42}},
        "update_named_entry": {"metadata": {"age": 42}},
        "delete_entries": {"names": ["example"], "dry_run": True},
        "simulate_network": {"graphon": "SmoothGraphon-1", "nodes": 100, "seed": 1},
        "compare": {"a": a, "b": {"collection": "demo", "entry": DEMO_ENTRY}},
        "compare_cohorts": {"a": [a, b], "b": [c, d]},
        "invite": {"site": "coast", "contact": "data-office@coast.example"},
        "create_study": {
            "name": "subtype-b",
            "purpose": "To find where subtype B differs from the controls.",
            "a": {"group": "subtype-b"},
            "b": {"group": "control"},
            "covariates": ["age"],
        },
        "add_peers": {"cards": [_EXAMPLE_CARD], "give": "cases", "show": ["group"]},
        "decline_study": {"reason": "Our consent forms do not cover this purpose."},
        **{question.name: question.example for question in declared_questions()},
    }


def complete(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema:
        return app.openapi_schema
    document, examples = FastAPI.openapi(app), _examples()
    schemas = document["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema()
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path in document["paths"].values():
        for operation in path.values():
            public = operation[ACCESS] == "public"
            takes_input = operation["security"] or "requestBody" in operation
            operation["responses"] |= {
                str(status): {"description": description, "content": content}
                for status, description in _PROBLEMS.items()
                if status == 503 or takes_input
            }
            if not public:
                operation["description"] += f"\n\nLeast role: `{operation[ACCESS]}`."
            # A summary or a sign-in has no example, since none would work on the demo.
            if (example := examples.get(operation["operationId"])) is not None:
                operation["requestBody"]["content"]["application/json"]["example"] = example
    _require_name(document["paths"]["/v1/collections/{collection}/networks"]["post"])
    document["paths"] |= _csv_paths(document["paths"])
    return document


def _require_name(upload: dict[str, Any]) -> None:
    """A generated client should name the entry, since a file's name can identify a patient."""
    (name,) = (parameter for parameter in upload["parameters"] if parameter["name"] == "name")
    name |= {"required": True, "schema": name["schema"]["anyOf"][0]}


def _csv_paths(paths: dict[str, Any]) -> dict[str, Any]:
    """A generated client reads one type of answer for each operation, so CSV gets its own."""
    headers = {name: {"description": text, "schema": _TEXT} for name, text in MEANINGS.items()}
    table = {"description": "The answer's table.", "content": {"text/csv": {"schema": _TEXT}}}
    found: dict[str, Any] = {}
    for path, operations in paths.items():
        for method, operation in operations.items():
            if "text/csv" not in (answer := operation["responses"].get("200", {})).get(
                "content", ()
            ):
                continue
            answer["headers"] = headers
            found.setdefault(path + csv_suffix(path), {})[method] = operation | {
                "operationId": f"{operation['operationId']}_csv",
                "summary": f"{operation['summary']} as CSV",
                "tags": ["tables"],
                "parameters": [*filter(_is_not_table_format, operation["parameters"])],
                "responses": operation["responses"] | {"200": table | {"headers": headers}},
            }
    return found


def _is_not_table_format(parameter: dict[str, Any]) -> bool:
    """Where `format` is a list, it can name the format of a file too."""
    return bool(parameter["name"] != "format" or parameter["schema"].get("type") == "array")
