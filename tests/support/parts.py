"""Programs that some tests need."""

import os
import shutil

import pytest


def program(name):
    if path := shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin"):
        return path
    missing = pytest.fail if os.environ.get("NETHASH_REQUIRE_PARTS") else pytest.skip
    return missing(f"this test needs {name}")
