"""A release's code and pages, taken from the repository's history."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from nethash.messages.entries import Batch, BatchReceipt
from tests.support.documents import ROOT
from tests.support.servers import ADMIN_KEY

RELEASES = {"0.1.0": "de0463d", "0.2.0": "e7fe9b5", "0.3.0": "189ec07", "0.4.0": "6f1a467"}


@functools.cache
def _tree(version):
    archive = subprocess.run(
        ["git", "archive", RELEASES[version], "service", "migrations", "docs", "README.md"],
        cwd=ROOT,
        capture_output=True,
    )
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    folder = tempfile.mkdtemp(prefix="nethash-release-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder)


def unpacked(version):
    """The environment in which `import nethash` finds that release."""
    return {"PYTHONPATH": f"{_tree(version)}/service"}


def page_of(version, name):
    return (_tree(version) / name).read_text(encoding="utf-8")


def store(server, collection, entries, key=ADMIN_KEY, **options):
    """Adds entries to a released server, which does not know all that today's client sends."""
    body = Batch(entries=entries, **options).model_dump(mode="json", exclude_unset=True)
    response = server.http("POST", f"/v1/collections/{collection}/entries", key, json=body)
    return BatchReceipt.model_validate(response.json()).entries
