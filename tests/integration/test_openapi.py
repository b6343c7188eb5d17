import io
import json
import subprocess
import sys
from importlib import import_module

import pytest

import nethash
from nethash.catalog.operating import demo
from tests.support.networks import as_csv, entries
from tests.support.parts import program
from tests.support.routes import OWN, REFERENCE, path_for, request_for
from tests.support.servers import ADMIN_KEY
from tests.support.surface import openapi


def test_a_generated_client_stores_queries_screens_pages_and_exports(
    start_service, tmp_path, monkeypatch
):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    (tmp_path / "openapi.json").write_bytes(service.http("GET", "/openapi.json").content)
    (tmp_path / "settings.json").write_text('{"post_hooks": []}')
    generating = (
        "generate --path openapi.json --config settings.json --meta none --output-path made"
    )
    command = [program("openapi-python-client"), *generating.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.syspath_prepend(tmp_path)
    made, models, types = map(import_module, ["made", "made.models", "made.types"])
    client = made.AuthenticatedClient(service.url, ADMIN_KEY, httpx_args={"trust_env": False})

    def call(operation, **arguments):
        response = import_module(f"made.api.{operation}").sync_detailed(
            "c", client=client, **arguments
        )
        assert response.status_code < 300, response.content
        return response

    def network(seed):
        return types.File(io.BytesIO(as_csv(nethash.simulate("SmoothGraphon-1", 100, seed=seed))))

    with pytest.raises(TypeError, match="name"):
        call("networks.upload_network", body=network(0))
    first = call("networks.upload_network", body=network(0), name="first").parsed
    others = entries("e", range(1, 8), lab="x") + entries("b", range(4), "BlockModel-2")
    batch = models.Batch.from_dict({"entries": [e.model_dump(mode="json") for e in others]})
    assert call("entries.add_entries", body=batch).parsed.created == 11

    asked, pages = models.QueryRequest(hash_=first.hash_, limit=3), []
    while asked.cursor is not None:
        pages.append(call("questions.query", body=asked).parsed)
        asked.cursor = pages[-1].next_cursor
    assert len({match.id for page in pages for match in page.matches}) == pages[0].matched == 8
    assert call("questions.screen", body=models.ScreenRequest(entry="first")).parsed.different == 4
    assert call("questions.nearest_network", body=network(0)).parsed.nearest[0].name == "first"
    page = call("entries.list_entries", limit=10).parsed
    assert len(call("entries.list_entries", cursor=page.next_cursor).parsed.entries) == 2

    table = call("tables.query_csv", body=models.QueryRequest(entry=first.id, limit=3))
    assert (len(table.parsed.splitlines()), table.headers["X-Total-Count"]) == (4, "7")
    assert call("tables.count_entries_csv", by=["lab"]).parsed.split()[1] == '"x",7'
    (tmp_path / "export.jsonl").write_text(call("entries.download_entries").parsed)
    assert len(nethash.LocalCollection(tmp_path / "export.jsonl")) == 12
    client.get_httpx_client().close()


def test_an_address_that_ends_in_csv_is_its_route_with_that_format(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    entry = service.admin.add_entries("c", OWN + REFERENCE).entries[0].id
    service.admin.create_collection("c.csv")
    assert service.admin.get_collection("c.csv").name == "c.csv"
    tables = {path: item for path, item in openapi()["paths"].items() if path.endswith(".csv")}
    assert len(tables) > 15
    for path, item in tables.items():
        for method, operation in item.items():
            name = operation["operationId"].removesuffix("_csv")
            request, twin = request_for(name, entry), path_for(path, entry)
            request.pop("json" if method == "get" else "", None)
            usual = twin.removesuffix("/table.csv").removesuffix(".csv")
            with_format = request | {"params": request.get("params", {}) | {"format": "csv"}}
            expected, found = (
                service.http(method, usual, **with_format),
                service.http(method, twin, **request),
            )
            assert found.status_code == expected.status_code, path
            assert found.text == expected.text or name == "read_audit" or found.is_error, path
            assert service.http(method, twin, key=None, **request).status_code == 401


def test_every_example_works_on_the_demo(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    demo.load_demo(service.app.state.catalog)
    own = service.admin.add_entries(
        "demo", [{"name": "x", "hash": service.admin.get_entry("demo", 1000000001).hash}]
    )
    tried = 0
    for template, item in service.http("GET", "/openapi.json").json()["paths"].items():
        for method, operation in item.items():
            assert operation["description"]
            body = operation.get("requestBody", {}).get("content", {}).get("application/json")
            if body and not operation["operationId"].endswith(("_summary", "_sign_in", "_csv")):
                site = "local" if "{study}" in template else "demo-north"
                path = template.format(
                    name="atlas",
                    collection="demo",
                    site=site,
                    study="subtype-a",
                    id=own.entries[0].id,
                )
                path += "?name=x" if operation["operationId"] == "update_named_entry" else ""
                response = service.http(method, path, json=body["example"])
                assert response.is_success, response.text
                tried += 1
    assert tried == 27


@pytest.mark.slow
def test_schemathesis_finds_no_fault_and_no_answer_outside_the_schema(
    start_service, database_url, tmp_path, is_release
):
    service = start_service(database_url)
    demo.load_demo(service.app.state.catalog)
    (tmp_path / "schemathesis.toml").write_text('[parameters]\ncollection = "demo"\n')
    document = service.http("GET", "/openapi.json").json()
    # The same routes again, which a test above compares.
    document["paths"] = {p: item for p, item in document["paths"].items() if p[-4:] != ".csv"}
    # With a peer added, a later request could call whatever address was made up for it.
    del document["paths"]["/v1/collections/{collection}/peers"]
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    # These go last, since they take away the key or the data that the other requests need.
    destructive = "revoke_key|withdraw|remove_member"
    conformance = "status_code", "content_type", "response_schema"
    checks = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in conformance)])
    arguments = [
        *("run", "openapi.json", "--url", service.url),
        *("--header", f"Authorization: Bearer {ADMIN_KEY}"),
        *("--checks", checks, "--seed", "1", "--max-examples", "12" if is_release else "1"),
        *("--phases", "examples,fuzzing", "--generation-database", "none"),
        *("--suppress-health-check", "all"),
    ]
    for choice in ("--exclude-operation-id-regex", "--include-operation-id-regex"):
        run = subprocess.run(
            [sys.executable, "-m", "schemathesis.cli", *arguments, choice, destructive],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout[-6000:] + run.stderr


def test_a_405_lists_every_method_of_its_path(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    paths = {path: {*map(str.upper, item)} for path, item in openapi()["paths"].items()}
    for template, methods in (paths | {"/": {"GET"}, "/static/app.js": {"GET"}}).items():
        response = service.http("TRACE", path_for(template, 1))
        assert response.status_code == 405
        wanted = methods | ({"HEAD"} if "GET" in methods else set())
        assert set(response.headers["Allow"].split(", ")) == wanted, template
