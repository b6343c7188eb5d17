"""The command line's front page, and the order of each command's options."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import nethash
from tests.support import surface

COMMANDS = dict(surface.commands())
LIBRARY = "networks hashing inference messages intake entries questions studies client peers"


def sections(text):
    """Each heading, with the names that start its rows."""
    found = re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {
        heading: re.findall(r"^  (?:-\w, )?([^\s,]+)", rows, re.MULTILINE)
        for heading, rows in found
    }


def test_the_front_page_lists_every_command_once_and_the_questions_first(cli):
    listed = sections(cli("--help").out)
    del listed["Options"]
    names = [name for section in listed.values() for name in section]
    assert sorted(names) == sorted({words.split()[0] for words in COMMANDS})
    assert names[0] == "nearest"
    assert "studies" in listed["Asking about networks, for researchers and clinicians"]
    assert "serve" in listed["Running the service, on the server's machine"]


@pytest.mark.parametrize("group", [[], ["studies"], ["keys"]])
def test_a_list_of_commands_has_whole_sentences(cli, group):
    _, _, commands = cli(*group, "--help").out.partition("Show this message and exit.")
    rows = re.findall(r"^  \S+ +(.*(?:\n   .*)*)", commands, re.MULTILINE)
    assert len(rows) >= 5
    assert [row for row in rows if row.endswith("...") or row[-1] not in ".?"] == []


def test_a_commands_own_options_come_before_the_shared_ones(cli):
    listed = sections(cli("cohorts", "--help").out)
    assert list(listed)[:2] == ["Arguments", "Options"]
    assert {"--a", "--b", "--against", "--participants"} <= set(listed["Options"])
    assert len(listed["Options"]) <= 15
    assert listed["Reaching the service"] == ["--url", "--key"]
    assert "--covariate" in listed["Adjusting for other influences"]
    assert "--delimiter" in listed["Reading files"]
    shown = [name for section in listed.values() for name in section if name.startswith("-")]
    assert len(shown) == len(COMMANDS["cohorts"]) + 1  # and --help


def test_the_front_page_loads_nothing_heavy():
    script = """
import sys
from nethash.cli.main import main
main(["--help"])
print(sorted({"rich", "pydantic", "numpy", "httpx"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


@pytest.mark.parametrize(
    ("word", "modules"),
    [("keys", "flags main printing"), ("whoami", "flags main members printing")],
)
def test_only_the_module_of_the_command_that_is_named_is_loaded(word, modules):
    script = f"""
import sys
from nethash.cli.main import main
main([{word!r}, "--help"])
print(*sorted(name.split(".")[2] for name in sys.modules if name.startswith("nethash.cli.")))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.splitlines()[-1] == modules


def test_a_listing_loads_neither_the_readers_nor_the_questions():
    script = """
import sys
import nethash.cli.management, nethash.cli.peers
from nethash.cli.flags import Output
from nethash.cli.printing import show
from nethash.messages.administration import Keys
show(Keys(keys=[]), Output())
print(sorted({"scipy", "nethash.intake", "nethash.questions.query"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize("folder", LIBRARY.split())
def test_no_message_that_python_reaches_spells_a_flag(folder):
    flags = {flag for options in COMMANDS.values() for spellings in options for flag in spellings}
    for path in Path(nethash.__file__).with_name(folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not flags.intersection(re.findall(r"--[a-z-]+", node.value)), path
