import json
import subprocess
import sys

import pytest

from nethash.catalog.operating import demo
from tests.support.routes import path_for
from tests.support.servers import ADMIN_KEY
from tests.support.surface import openapi


def successes(document):
    return [
        answer
        for item in document["paths"].values()
        for operation in item.values()
        for status, answer in operation["responses"].items()
        if status.startswith("2")
    ]


def test_an_answer_has_one_type_for_a_generated_client():
    assert {len(answer.get("content", ())) for answer in successes(openapi())} == {0, 1}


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
            if body and not operation["operationId"].endswith(("_summary", "_sign_in")):
                site = "local" if "{study}" in template else "demo-north"
                path = template.format(
                    name="atlas",
                    collection="demo",
                    site=site,
                    study="subtype-a",
                    id=own.entries[0].id,
                )
                response = service.http(method, path, json=body["example"])
                assert response.is_success, response.text
                tried += 1
    assert tried == 24


@pytest.mark.slow
def test_schemathesis_finds_no_fault_and_no_answer_outside_the_schema(
    start_service, database_url, tmp_path
):
    service = start_service(database_url)
    demo.load_demo(service.app.state.catalog)
    (tmp_path / "schemathesis.toml").write_text('[parameters]\ncollection = "demo"\n')
    document = service.http("GET", "/openapi.json").json()
    for answer in successes(document):
        if "text/csv" in answer["description"]:
            answer["content"]["text/csv"] = {"schema": {"type": "string"}}
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    # These go last, since they take away the key or the data that the other requests need.
    destructive = "revoke_key|withdraw|remove_member"
    conformance = "status_code", "content_type", "response_schema"
    checks = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in conformance)])
    arguments = [
        *("run", "openapi.json", "--url", service.url),
        *("--header", f"Authorization: Bearer {ADMIN_KEY}"),
        *("--checks", checks, "--seed", "1", "--max-examples", "12"),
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
