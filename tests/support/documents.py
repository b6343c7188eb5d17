import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name):
    """A page's code blocks, as (language, content)."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", page(name), re.DOTALL | re.MULTILINE)


def run_shell_blocks(name, folder):
    """Runs the `sh` blocks in one shell. Returns all that each printed, and the `text` after it."""
    found = [*blocks(name), ("", "")]
    steps = [
        (content, shown if kind == "text" else "")
        for (language, content), (kind, shown) in itertools.pairwise(found)
        if language == "sh"
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["bash", "-e", "-c", "".join(f"{script}printf '\\0'\n" for script, _ in steps)],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert run.returncode == 0, run.stdout
    return [
        (printed, shown) for printed, (_, shown) in zip(run.stdout.split("\0"), steps, strict=False)
    ]
