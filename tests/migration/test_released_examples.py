"""The examples of each release's README and manual still run, after the changelog's steps.

Only the backup needs such a step. Left out are the `console` blocks, and the examples that
deploy the service or run the benchmarks.
"""

import re

import numpy as np
import pytest
from scipy.io import savemat

import nethash
from tests.support.documents import blocks_in, run_shell
from tests.support.old_release import RELEASES, page_of
from tests.support.parts import program
from tests.support.servers import ADMIN_KEY
from tests.support.warm_commands import warm_nethash

pytestmark = pytest.mark.slow

# A pipe into jq would otherwise hide a failed command, and curl a refused request.
STRICT = 'set -o pipefail\ncurl() { command curl --fail-with-body "${@/#--fail-with-body/-sS}"; }'


def examples(version, name, *languages):
    found = blocks_in(page_of(version, name))
    script = "".join(content for language, content in found if language in languages)
    assert script
    return script


@pytest.fixture(scope="module")
def commands():
    program("curl"), program("jq")
    with warm_nethash() as folder:
        yield folder


@pytest.fixture
def run_page(commands, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "bin").symlink_to(commands)

    def run(version, name, setting):
        script = examples(version, name, "sh")
        run_shell(f"{STRICT}\nPATH={commands}:$PATH\n{setting}\n{script}", tmp_path)

    return run


def test_the_readmes(start_process, run_page):
    server = start_process("--demo", admin_key=None)
    for version in RELEASES:
        run_page(version, "README.md", re.search("For curl: (.*)", server.output)[1])


@pytest.mark.parametrize("version", RELEASES)
def test_the_walkthrough(version, start_process, run_page):
    server = start_process(admin_key=None)
    run_page(version, "docs/walkthrough.md", f"export NETHASH_URL={server.url}")


@pytest.fixture
def served(start_service, tmp_path, monkeypatch):
    """The collections and the files that the shorter examples take for granted."""
    monkeypatch.chdir(tmp_path)
    service = start_service(f"sqlite:///{tmp_path}/db")
    networks = [nethash.simulate("SmoothGraphon-1", 100, seed=seed) for seed in range(24)]
    stored = [
        nethash.Entry(name=f"sub-{k:02}", metadata={"group": "ab"[k % 2]}, hash=hash)
        for k, hash in enumerate(map(nethash.hash_network, networks[3:]))
    ]
    for collection in ("study", "threads"):
        service.admin.create_collection(collection)
        service.admin.add_entries(collection, stored)
    savemat("scan.mat", {"scan": networks[0]})
    np.savetxt("thread.csv", networks[1], delimiter=",", fmt="%d")
    np.savetxt("new.csv", networks[2], delimiter=",", fmt="%d")
    return service


@pytest.mark.parametrize("version", RELEASES)
def test_the_requests_and_the_python(version, served, run_page):
    run_page(version, "docs/http.md", f"NETHASH_URL={served.url} NETHASH_KEY={ADMIN_KEY}")
    script = examples(version, "docs/python.md", "python", "py")
    script = script.replace("https://hashes.example.org", served.url)
    exec(script, {"client": served.admin, "key": ADMIN_KEY})


def test_the_atlases_and_the_fields(served, run_page, tmp_path):
    (tmp_path / "controls").mkdir()
    sizes = {f"controls/{k}.csv": 116 for k in range(20)} | {"patient.csv": 116, "scan.csv": 100}
    for seed, (name, regions) in enumerate(sizes.items()):
        matrix = nethash.simulate("SmoothGraphon-3", regions, density=0.5, weighted=True, seed=seed)
        np.savetxt(tmp_path / name, matrix, delimiter=",", fmt="%.4f")
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t41\nsub-02\t52\n")
    for name in ("docs/atlases.md", "docs/fields.md"):
        assert examples("0.3.0", name, "sh") == examples("0.4.0", name, "sh")  # the first with them
        run_page("0.4.0", name, f"export NETHASH_URL={served.url} NETHASH_KEY={ADMIN_KEY}")


@pytest.mark.parametrize("version", RELEASES)
def test_the_backup(version, served, cli):
    script = examples(version, "docs/deploy.md", "sh")
    backup, restore = re.search(
        r"^nethash (backup .*)\nnethash (restore .*)", script, re.M
    ).groups()
    backup += " --unencrypted"  # as the changelog says
    cli(*backup.replace("URL", served.database_url).split())
    cli(*restore.replace("NEW_URL", "sqlite:///restored.db").split())
