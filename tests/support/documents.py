import itertools
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

from benchmarks.pages import fill, table
from nethash.questions import declared_questions
from nethash.support import errors
from nethash.support.models import options_of
from tests.support.reasons import REASONS

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name):
    return blocks_in(page(name))


def blocks_in(text):
    """The code blocks, as (language, content)."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def options_table():
    """Each option once, with the questions that take it in that meaning."""
    takers = {}
    for question in declared_questions():
        for option in options_of(question.request).values():
            if question.name != "query_many":
                choices = ", ".join(f"`{c}`" for c in get_args(option.kind) if isinstance(c, str))
                meaning = f"{option.meaning} One of {choices}." if choices else option.meaning
                row = f"`{option.name}`", meaning, option.default_text
                takers.setdefault(row, []).append(question.path)
    everyone = max(takers.values(), key=len)
    rows = (
        [*row, "all" if paths == everyone else ", ".join(paths)] for row, paths in takers.items()
    )
    return table(["Option", "Meaning", "Default", "Questions"], sorted(rows))


def errors_table():
    """A heading for each code, with its reasons."""
    kinds = [kind for kind in vars(errors).values() if "code" in getattr(kind, "__dict__", ())]
    sections = ["## 405 `method-not-allowed`\n\nThe route does not take this method."]
    for kind in kinds:
        described = REASONS.get(kind, {})
        reasons = [f"- `{name}`: {text}" for name, text in described.items() if text]
        if plain := [f"`{name}`" for name, text in described.items() if not text]:
            reasons.append(f"- {', '.join(plain)}")
        meaning = kind.__doc__.split(". ")[0].rstrip(".") + "."
        parts = f"## {kind.status} `{kind.code}`", meaning, "\n".join(reasons)
        sections.append("\n\n".join(filter(None, parts)))
    return "\n\n".join(sorted(sections))


def run_shell(script, folder):
    """What the script prints. Every command must succeed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path, "no_proxy": "127.0.0.1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert run.returncode == 0, run.stdout
    return run.stdout


def run_shell_blocks(name, folder, pasted):
    """Runs `pasted` and the `sh` blocks in one shell. Returns what they print, and should."""
    found = [*blocks(name), ("", "")]
    steps = [
        (content, shown if kind == "text" else "")
        for (language, content), (kind, shown) in itertools.pairwise(found)
        if language == "sh"
    ]
    output = run_shell(f"{pasted}\n" + "".join(f"{s}printf '\\0'\n" for s, _ in steps), folder)
    return [
        (printed, shown) for printed, (_, shown) in zip(output.split("\0"), steps, strict=False)
    ]


if __name__ == "__main__":
    fill("options.md", "options", options_table())
    fill("errors.md", "errors", errors_table())
