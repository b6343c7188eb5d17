"""Runs a script against the library as a release had it, taken from the repository's history."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

from tests.support.documents import ROOT

RELEASES = {"0.1.0": "de0463d", "0.2.0": "e7fe9b5", "0.3.0": "189ec07", "0.4.0": "3a645d9"}


@functools.cache
def unpacked(version):
    """The environment in which `import nethash` finds that release."""
    archive = subprocess.run(
        ["git", "archive", RELEASES[version], "service", "migrations"],
        cwd=ROOT,
        capture_output=True,
    )
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    folder = tempfile.mkdtemp(prefix="nethash-release-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": f"{folder}/service"}


def run_with(version, script, *arguments):
    """What the script prints, as JSON."""
    preamble = f"import json, sys, nethash\nassert nethash.__version__ == {version!r}\n"
    run = subprocess.run(
        [sys.executable, "-c", preamble + script, *map(str, arguments)],
        env=os.environ | unpacked(version),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)
