"""Each service's command, with the environment that Compose gives it. No engine is needed."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support.documents import ROOT, blocks, page
from tests.support.provider import settings_for

SCRIPTS = [content for language, content in blocks("docs/deploy.md") if language == "sh"]


@pytest.fixture
def services(tmp_path):
    """Follows the manual's steps that write .env, and asks Compose what they come to."""
    if not (compose := shutil.which("docker-compose")):
        pytest.skip("this needs docker-compose 2.23.1 or later")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    steps = [line for script in SCRIPTS for line in script.splitlines() if line.endswith("> .env")]
    steps += ["echo NETHASH_MAX_PAGE=77 >> .env", f"{shlex.quote(compose)} config --format json"]
    printed = subprocess.check_output(
        ["sh", "-ec", "\n".join(steps)], cwd=tmp_path, env={"PATH": os.environ["PATH"]}
    )
    return json.loads(printed)["services"]


def test_one_image_is_built_and_every_process_runs_it(services):
    ours = services["nethash"], services["replica"]
    assert [name for name, service in services.items() if "build" in service] == ["nethash"]
    assert {(service["image"], service["pull_policy"]) for service in ours} == {
        ("nethash-service", "never")
    }
    assert ours[0]["environment"] == ours[1]["environment"]
    [upgrade] = [script for script in SCRIPTS if "docker compose build" in script]
    assert upgrade.index("--profile replicas stop") < upgrade.index("build")


@pytest.mark.parametrize("name", ["nethash", "replica"])
def test_the_service_starts_and_its_commands_have_a_key(
    services, name, postgres, start_process, tmp_path
):
    (data := tmp_path / "data").mkdir()
    (data / "sign-in.toml").write_text(
        'url = "https://hashes.example"\n' + settings_for("https://login.example")
    )
    # Only the places differ from a container's: its volume, its database's host, and its port.
    given = services[name]["environment"] | {"NETHASH_HOME": "/data"}
    environment = {
        variable: f"{tmp_path}{value}" if value.startswith("/data") else value
        for variable, value in given.items()
    } | {"NETHASH_DATABASE_URL": postgres.new_database(migrated=True)}
    command = services[name].get("command") or json.loads(page("Dockerfile").rpartition("CMD")[2])
    assert command == ["serve", "--host", "0.0.0.0", "--behind-proxy"]
    isolated = ["env", "-i", *(f"{variable}={value}" for variable, value in environment.items())]
    nethash = [*isolated, sys.executable, "-m", "nethash"]
    server = start_process(command=[*nethash, "serve", "--behind-proxy"])
    listing = [*nethash, "keys", "list", "--url", server.url]
    assert "admin" in subprocess.check_output(listing, text=True)
    admin = server.client(environment["NETHASH_ADMIN_KEY"])
    assert admin.whoami().limits["max_page"] == 77
    assert [provider.name for provider in admin.list_providers()] == ["north"]
