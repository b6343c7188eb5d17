"""Figures and reports, from Python and from the command line."""

import base64
import html
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial

import matplotlib
import pytest
from defusedxml import ElementTree

import nethash
from nethash import InputError
from tests.support.networks import entries, hashed
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import subjects

MARKUP = "<script>$x_$&"
STUDY = subjects("c", range(24), group="control") + subjects("p", range(30, 50), 0.8, group=MARKUP)
GROUPS = {"group": MARKUP}, {"group": "control"}
LOCAL = nethash.LocalCollection(dict(e, site="xy"[k % 2]) for k, e in enumerate(STUDY))


@pytest.fixture
def served(start_service, tmp_path, monkeypatch):
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    monkeypatch.chdir(tmp_path)
    service.admin.create_collection("c")
    service.admin.add_entries("c", STUDY[::2])
    service.north = service.join("north", "c", "records")
    service.north.add_entries("c", STUDY[1::2])
    return service


def texts(figure):
    return [text.get_text() for text in figure.findobj(lambda part: hasattr(part, "get_text"))]


def test_a_block_is_drawn_in_its_systems_row_and_column():
    answer = LOCAL.norm(entry=30, reference=GROUPS[1])
    (axes,) = nethash.draw(answer).axes
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Whole network", *"ABC"]
    assert (answer.features["A:B"].centile, cells[0.5, 1.5]) == (100, ">99")
    assert cells[2.5, 2.5] == f"{answer.features['C:C'].centile:.0f}"

    cohorts = LOCAL.cohorts(*GROUPS, covariates=["age"])
    block = cohorts.features["A:B"]
    for shown, test in ((cohorts, block.absolute), (cohorts.relative(), block)):
        (axes,) = nethash.draw(shown).axes
        cells = {text.get_position(): text.get_text() for text in axes.texts}
        assert cells[0.5, 1.5] == f"{test.difference:+.3f}\nq<.001"


def test_intervals_and_points_are_drawn_where_they_lie():
    detail = LOCAL.cohorts(*GROUPS, feature="A:B")
    drawn = [line.get_segments()[0][:, 0] for line in nethash.draw(detail).axes[1].collections]
    expected = [
        *(batch.interval for batch in detail.detail.absolute.batches),
        detail.features["A:B"].absolute.interval,
    ]
    assert [tuple(ends) for ends in drawn] == expected
    star = nethash.draw(LOCAL.get_points(), subject=STUDY[3].hash).axes[0].collections[-1]
    hash = STUDY[3].hash
    assert star.get_offsets().tolist() == [[hash.density, hash.motifs["triangle"].scaled_moment]]


def test_every_answer_has_a_figure_or_says_why_not():
    for answer, words in [
        (LOCAL.nearest(entry=1, by="group"), MARKUP),
        (LOCAL.nearest(entry=1, limit=1), LOCAL.nearest(entry=1).nearest[0].name),
        (LOCAL.outliers(), "x (22)"),
        (LOCAL.cohorts(*GROUPS, method="subjects"), "control (24)"),
        (LOCAL.query(entry=1, alternative="less"), "V-shapes"),
        (LOCAL.get_points(by="age"), "age"),
        (LOCAL.similarity_map(by="group"), MARKUP),
        (nethash.compare(hashed(0), hashed(1)), "Triangles"),
    ]:
        assert words in texts(nethash.draw(answer))
    with pytest.raises(InputError, match="nothing to draw"):
        nethash.draw(LOCAL.query(entry=1, limit=0))
    with pytest.raises(InputError, match="has no figure"):
        nethash.draw(hashed(0))


def test_a_subjects_report_stands_alone(cli, served, tmp_path):
    options = "--entry", "p31", "--covariate", "age", "--reference", "group=control"
    cli("nearest", "c", *options, "--by", "group", "--report", "r.html", "-o", "tally.pdf")
    page = (tmp_path / "r.html").read_text()
    entry = served.admin.list_entries("c", search="p31").entries[0].id
    norm = served.admin.norm("c", entry=entry, covariates=["age"], reference=GROUPS[1])
    assert re.findall("<h[12]>(.*?)<", page) == [
        *("p31", "Is it usual?", "Among the other networks", "Who resembles it?"),
        *("In numbers: Is it usual?", "In numbers: Who resembles it?", "Methods"),
    ]
    assert html.escape(norm.summary) in page
    assert ("<script" in page, html.escape(MARKUP) in page) == (False, True)
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    sources = [source for source in sources if not source.startswith("#part-")]
    assert len(sources) == 3
    for source in sources:
        svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
    methods = page.partition("<h2>Methods</h2>")[2]
    for words in (
        f"nethash {nethash.__version__}",
        "negative weights set to zero",
        "adjusted for storing site and age",
        "entries with group = control",
        "arXiv:2208.07573",
    ):
        assert words in methods
    assert (tmp_path / "tally.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "r.html").stat().st_mode & 0o077 == 0


def test_a_cohort_report_has_its_warnings_once_and_the_leading_feature(cli, served, tmp_path):
    served.admin.add_entries(
        "c", [STUDY[0].model_copy(update={"name": "x", "metadata": GROUPS[1]})]
    )
    groups = "--a", f'{{"group": "{MARKUP}"}}', "--b", "group=control", "--filter", "sex!=x"
    cli("cohorts", "c", *groups[:4], "--covariate", "age", "--report", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.count("Caution: 1 entry left out, having no usable age.") == 1
    assert "<h2>A with B</h2>" in page
    assert "24 networks with group = control were compared" in page
    cli("cohorts", "c", *groups, "--method", "pooled", "--report", "r.html")
    assert "Only entries with sex ≠ x" in (tmp_path / "r.html").read_text()


def test_every_command_writes_its_figure_and_never_over_an_input(cli, served, tmp_path):
    for command in ("norm", "query", "scatter"):
        cli(command, "c", "--entry", "c0", "-o", f"{command}.svg")
    cli("outliers", "c", "--feature", "A:B", "-o", "outliers.svg", "-o", "outliers.csv")
    assert len(list(tmp_path.glob("*.svg"))) == 4
    assert (tmp_path / "outliers.csv").read_text().count("\n") == 21
    for output, words in (
        ("outliers.csv", "also an input"),
        ("a.gif", ".png"),
        ("no/a.png", "no folder"),
    ):
        assert words in cli("norm", "c", "outliers.csv", "-o", output, status=1).err


def test_a_csv_that_is_cut_off_says_so(cli, served):
    assert "holds 3 of 43 entries" in cli("screen", "c", "--entry", "c0", "--limit", 3, "--csv").err
    assert "holds 20 of 44 entries" in cli("outliers", "c", "-o", "a.csv").err
    assert "holds 1 of" in cli("query", "c", "--entry", "c0", "--limit", 1, "--csv").err
    assert "These are 5 of 44 entries" in cli("entries", "list", "c", "--limit", 5, "--csv").err
    assert "CSV" not in cli("screen", "c", "--entry", "c0", "--csv").err
    hint = cli("entries", "list", "c", "--filter", "group=Control").err
    assert "did you mean control?" in hint


def test_an_entry_goes_by_its_name(cli, served, tmp_path):
    def same(*arguments):
        first, *rest = (cli("query", "c", "--entry", text, "--json").json for text in arguments)
        return all(answer == first for answer in rest)

    (twin, number) = served.north.add_entries(
        "c", [STUDY[5].model_copy(update={"name": name}) for name in ("c0", "50003")]
    ).entries
    assert same(f"id:{twin.id}", "north/c0")
    assert same(f"id:{number.id}", "50003")
    assert same(1, "local/c0")
    for text, words in (
        ("c0", "Choose from local/c0 (write id:1), north/c0"),
        ("P31", "Did you mean north/p31"),
        ("nobody", "no entry nobody"),
        ("777", "no entry 777"),
    ):
        assert words in cli("norm", "c", "--entry", text, status=1).err

    nethash.write_hashes(tmp_path / "all", entries("", [7, 1, 50]))
    by_position, by_name = (
        cli("query", "--against", "all", "--entry", text) for text in ("id:1", 7)
    )
    assert by_position.out == by_name.out
    assert "could mean 2" in cli("query", "--against", "all", "--entry", 1, status=1).err


def test_the_figure_colours_what_the_sentence_counts():
    for level in (0.5, 0.9999):
        answer = LOCAL.cohorts(*GROUPS, method="adjusted", level=level)
        cells = nethash.draw(answer).axes[0].patches
        coloured = sum(cell.get_facecolor()[0] != cell.get_facecolor()[2] for cell in cells)
        whole = sum(t.qvalue < 1 - level for name, t in answer.features.items() if ":" not in name)
        assert f" in {coloured - whole} of 6 blocks" in answer.summary


def test_mistakes_with_a_figure_get_a_remedy(cli, served, tmp_path, caplog):
    points = LOCAL.get_points()
    other_motif = nethash.hash_network(nethash.simulate("Flat", 40, seed=0), ["threestar"])
    for options, words in (
        ({"subject": STUDY[0]}, "entry's .hash"),
        ({"subject": other_motif}, "none of the entries' motifs"),
        ({"output": tmp_path / "a.txt"}, "End it in .png"),
        ({"output": tmp_path / "no/a.png"}, "Cannot write"),
    ):
        with pytest.raises(InputError, match=words):
            nethash.draw(points, **options)
    points.labels[0] = "患者"
    nethash.draw(points, tmp_path / "a.svg")
    assert ("患者" in (tmp_path / "a.svg").read_text("utf-8"), caplog.text) == (True, "")
    nethash.draw(points, tmp_path / "a.png")
    assert "lacks some characters" in caplog.text
    assert "does not use" in cli("norm", "c", "scan.csv", "--set", "dob=1980", status=1).err


@pytest.mark.parametrize("make", [nethash.to_csv, nethash.to_frame])
@pytest.mark.parametrize("mistake", [None, "answer.json", [1]])
def test_only_a_result_has_a_table(make, mistake):
    with pytest.raises(InputError, match="Give one of nethash's results"):
        make(mistake)


def test_a_label_that_xml_forbids_still_gives_an_svg(tmp_path):
    odd = [dict(entry, metadata={"group\uffff": "a\uffff\ufffe"}) for entry in STUDY]
    local = nethash.LocalCollection(odd)
    for answer in local.get_points(by="group\uffff"), local.nearest(entry=1, by="group\uffff"):
        nethash.draw(answer, tmp_path / "figure.svg")
        assert "a\\uffff\\ufffe" in "".join(
            ElementTree.parse(tmp_path / "figure.svg").getroot().itertext()
        )


def test_a_users_settings_neither_spoil_a_figure_nor_change(tmp_path):
    points = LOCAL.get_points()
    nethash.draw(points, tmp_path / "usual.svg")
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True, "text.usetex": True}):
        before, filters = matplotlib.rcParams.copy(), warnings.filters.copy()
        with ThreadPoolExecutor(4) as threads:
            paths = [tmp_path / f"{k}.svg" for k in range(6)]
            list(threads.map(lambda path: nethash.draw(points, path), paths))
        assert matplotlib.rcParams.copy() == before
        assert warnings.filters == filters
    assert {path.read_text() for path in paths} == {(tmp_path / "usual.svg").read_text()}


def test_a_report_has_its_date_and_contents(tmp_path):
    nethash.write_report(tmp_path / "r.html", [LOCAL.norm(entry=1), LOCAL.nearest(entry=1)])
    page = (tmp_path / "r.html").read_text()
    written = date.fromisoformat(re.search("<time>(.*)</time>", page)[1])
    assert abs(written - date.today()).days <= 1
    headings = re.findall(r'<section id="(.*?)">\n<h2>(.*?)</h2>', page)
    assert re.findall(r'<a href="#(.*?)">(.*?)</a>', page) == headings
    assert len(headings) == page.count("<h2>") == 5


def test_a_site_keeps_its_colour_in_a_narrowed_figure(served):
    def colour_of_last(answer):
        legend = next(filter(None, [axes.get_legend() for axes in nethash.draw(answer).axes]))
        return legend.legend_handles[-1].get_facecolor().tolist()

    for get_points, last in (
        (partial(served.admin.get_points, "c"), "north"),
        (LOCAL.get_points, "y"),
    ):
        for narrowing in {"sites": [last]}, {"filter": {"@site": last}}:
            assert colour_of_last(get_points(**narrowing)) == colour_of_last(get_points())
    for answer in LOCAL.outliers(sites=["y"]), LOCAL.similarity_map(sites=["y"], by="@site"):
        assert answer.open_sites == ["x", "y"]


def test_nothing_is_spent_on_an_answer_whose_figure_would_fail(cli, served, tmp_path):
    served.join("west", "c").add_entries("c", subjects("w", range(60, 70)))
    served.admin.set_member("c", "west", noise={})
    asking = "c", "--entry", "c0", "--ask", "west", "-o", "f.png"
    for failing in (
        ["query", "--limit", 0],
        ["query", "--filter", "age=-1"],
        ["nearest", "--filter", "age=-1"],
    ):
        assert "nothing to draw" in cli(*failing, *asking, status=1).err
    assert served.admin.list_allowances("c", "west").askers == []
    assert cli("nearest", *asking, "--report", "r.html").err.count("Wrote") == 2
    assert served.admin.list_allowances("c", "west").askers[0].spent == 1
    assert not [*tmp_path.glob(".nethash-*")]
