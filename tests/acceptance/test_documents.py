import re
import shlex
import typing

import pytest

import nethash
from nethash.catalog.settings import Settings
from nethash.cli.main import COMMANDS, load_command
from nethash.hashing.model import ExactMotif, SampledMotif, Sampling
from nethash.hashing.motifs import NAMED_MOTIFS
from nethash.questions import declared_questions
from nethash.support import choices
from tests.support import surface
from tests.support.documents import (
    ROOT,
    blocks,
    errors_table,
    options_table,
    page,
    run_shell_blocks,
)
from tests.support.parts import program
from tests.support.warm_commands import warm_nethash

FRACTION = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")


def words_and_numbers(text):
    """A column's width follows the last digits, which differ between processors."""
    lines = [line.split() for line in FRACTION.sub("#", text).splitlines()]
    return lines, [*map(float, FRACTION.findall(text))]


def assert_same_output(printed, shown):
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (printed, shown))
    assert words == shown_words, printed
    assert numbers == pytest.approx(shown_numbers, rel=0.011, abs=0), printed


def assert_printed_as_shown(name, folder, pasted):
    program("curl"), program("jq")
    shown = run_shell_blocks(name, folder, pasted)
    assert shown
    for printed, expected in shown:
        assert_same_output(printed, expected)


def test_last_digits_and_widths_do_not_count_but_numbers_do():
    shown = "estimate  error\n0.12345   2.1e-40\n"
    assert_same_output("estimate     error\n0.123449999  2.1001e-40\n", shown)
    with pytest.raises(AssertionError):
        assert_same_output(shown.replace("2.1e", "2.4e"), shown)


def test_the_readmes_first_questions(start_process, tmp_path):
    assert ("console", "scripts/test\n") in blocks("README.md")
    serve, *arguments = shlex.split(blocks("README.md")[0][1])
    server = start_process(command=[ROOT / serve, *arguments], admin_key=None)
    assert "--entry 1000000002" in server.output
    assert_printed_as_shown("README.md", tmp_path, re.search("For curl: (.*)", server.output)[1])
    assert "warning" not in "".join(text for kind, text in blocks("README.md") if kind == "text")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["docs/walkthrough.md", "docs/pipeline.md"])
def test_the_walkthroughs(start_process, tmp_path, name):
    assert blocks(name)[0] == ("console", "nethash serve\n")
    address = start_process(admin_key=None).url
    with warm_nethash() as folder:
        pasted = f"NETHASH_URL={address} PATH={folder}:$PATH"
        assert_printed_as_shown(name, tmp_path, pasted)


def test_the_python_example(capsys):
    exec(dict(blocks("docs/python.md"))["python"], {})
    assert "[1 1 1 1 1 1 1 1 2 2 2 2 2 2 2 2]" in capsys.readouterr().out


def assert_mentions(name, words):
    text = page(name)
    assert [word for word in words if not re.search(rf"[` ]{re.escape(word)}[` (]", text)] == []


def test_the_references_are_complete():
    assert_mentions("docs/command-line.md", {words.split()[0] for words in COMMANDS})
    functions = [name for name in nethash.__all__ if name.islower() and name != "__version__"]
    assert_mentions("docs/python.md", functions)
    assert_mentions(
        "docs/formats.md", [*nethash.ReadOptions.model_fields, *nethash.Recipe.model_fields]
    )
    assert_mentions("docs/formats.md", typing.get_args(choices.Format))
    models = nethash.NetworkHash, nethash.Profile, ExactMotif, SampledMotif, Sampling
    assert_mentions(
        "docs/hash-format.md", [*NAMED_MOTIFS, *(f for m in models for f in m.model_fields)]
    )
    paths = surface.openapi()["paths"]
    routes = [f"{method.upper()} {path}" for path in paths for method in paths[path]]
    named = re.findall(r"`([A-Z]+) (C|/v1)\b([^`]*)`", page("docs/http.md"))
    roots = {"C": "/v1/collections/{collection}", "/v1": "/v1"}
    assert {f"{method} {roots[root]}{rest}" for method, root, rest in named} <= set(routes)
    assert_mentions("docs/http.md", [f"POST C/{each.path}" for each in declared_questions()])
    for name, field in Settings.model_fields.items():
        default = f" {field.default} |" if isinstance(field.default, int) else ""
        assert f"`NETHASH_{name.upper()}` |{default}" in page("docs/settings.md")


def test_what_the_manual_leaves_to_the_help_and_the_api_is_explained_there():
    options = [(words, p) for words in COMMANDS for p in load_command(words).params]
    assert [(w, p.name) for w, p in options if p.opts[0].startswith("-") and not p.help] == []
    routes = [route for path in surface.openapi()["paths"].values() for route in path.values()]
    assert [route["operationId"] for route in routes if not route.get("description")] == []


def test_the_pages_that_are_made_from_the_code_are_up_to_date():
    for made, name in ((options_table(), "docs/options.md"), (errors_table(), "docs/errors.md")):
        assert made in page(name), "run python -m tests.support.documents"


def test_links_lead_somewhere():
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page(path)):
            target = path.parent / file if file else path
            assert target.exists(), (path, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", page(target), re.MULTILINE)
                assert anchor in [h.lower().replace(" ", "-") for h in headings], (path, anchor)
