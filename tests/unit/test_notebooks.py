"""What a notebook shows of a result, and the frame of entries."""

import html
import subprocess
import sys

import numpy as np
import pytest

import nethash
from tests.support.networks import entries
from tests.support.studies import hospital, study_of, summary_of
from tests.support.subjects import changed, features, subjects

MARKUP = "<script>$x$"
STUDY = [changed(e, group=[MARKUP, "b"][k % 2]) for k, e in enumerate(subjects(MARKUP, range(40)))]
HASHES, LOCAL = [entry.hash for entry in STUDY], nethash.LocalCollection(STUDY)
RESULTS = {
    "compare": lambda: nethash.compare(*HASHES[:2]),
    "compare_cohorts": lambda: nethash.compare_cohorts(HASHES[:20], HASHES[20:]),
    "index query": lambda: nethash.HashIndex(HASHES).query(HASHES[0]),
    "index screen": lambda: nethash.HashIndex(HASHES).screen(HASHES[0]),
    "map of hashes": lambda: nethash.similarity_map(HASHES),
    "nearest": lambda: LOCAL.nearest(entry=1, by="group"),
    "norm": lambda: LOCAL.norm(entry=1),
    "outliers": LOCAL.outliers,
    "query": lambda: LOCAL.query(entry=1),
    "screen": lambda: LOCAL.screen(entry=1),
    "cohorts": lambda: LOCAL.cohorts({"group": MARKUP}, {"group": "b"}),
    "trend": lambda: LOCAL.trend("age"),
    "map": LOCAL.similarity_map,
    "points": LOCAL.get_points,
    "gathering": lambda: nethash.Gathering(STUDY, failures={MARKUP: nethash.InputError("Empty.")}),
    "study": lambda: nethash.combine_summaries(study_of(), [summary_of(study_of(), hospital(1))]),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_is_short_as_text_and_whole_as_html(kind):
    result = RESULTS[kind]()
    assert len(repr(result)) < 700
    assert str(result) == repr(result)
    shown = result._repr_html_()
    assert 'class="sentence"' in shown
    assert "<table>" in shown or kind in ("points", "screen", "index screen")
    assert "<script" not in shown
    for text in getattr(result, "summary", ""), *(note.message for note in result.warnings):
        assert html.escape(text) in shown
    assert all(note.code in repr(result) for note in result.warnings)


def test_a_map_shows_its_make_up_only_if_it_has_one():
    assert "make up" not in LOCAL.similarity_map()._repr_html_()
    assert "make up" in LOCAL.similarity_map(by="group")._repr_html_()


def test_a_services_listings_show_too(start_service, tmp_path):
    admin = start_service(f"sqlite:///{tmp_path}/db").admin
    admin.create_collection("c")
    admin.add_entries("c", STUDY)
    page = admin.list_entries("c")
    assert "10 of 40 rows" in page._repr_html_()
    for result in page, page.entries[0], admin.get_collection("c"), admin.read_audit():
        assert ("<table>" in result._repr_html_(), len(repr(result)) < 700) == (True, True)
    for frame in page.to_frame(), nethash.to_frame(admin.iter_entries("c")):
        assert frame.filter(like="feature.").equals(nethash.to_frame(STUDY).filter(like="feature."))


def test_a_frame_of_entries_has_the_features_that_questions_use():
    frame = nethash.to_frame([*STUDY, *entries("plain", [0])])
    values = frame.filter(like="feature.").rename(
        columns=lambda name: name.removeprefix("feature.")
    )
    assert values.iloc[3].to_dict() == pytest.approx(features(STUDY[3].hash))
    assert values.iloc[3]["A:B"] == LOCAL.norm(entry=4).features["A:B"].value
    assert np.isnan(values.iloc[-1]).tolist() == [":" in name for name in values]
    assert frame["metadata.group"][1] == "b"
    assert '"feature.A:B"' in nethash.to_csv(STUDY).splitlines()[0]


@pytest.mark.parametrize("sizes", [(30, 30), (6, 12, 150), (8,) * 12], ids=str)
def test_sites_that_agree_are_seldom_said_to_stand_apart(sizes):
    pool, rng = subjects("s", range(200)), np.random.default_rng(0)
    sites = [f"site{k}" for k, size in enumerate(sizes) for _ in range(size)]

    def verdict(first_site=()):
        drawn = [*first_site, *(pool[k] for k in rng.permutation(200))]
        return (
            nethash.LocalCollection(dict(e, site=s) for e, s in zip(drawn, sites, strict=False))
            .outliers()
            .sites_summary
        )

    assert sum(not verdict().startswith("No site") for _ in range(40)) <= 2
    assert "site0" in verdict(subjects("t", range(300, 300 + sizes[0]), 0.8))


def test_a_figure_shows_without_pyplot():
    assert nethash.draw(LOCAL.norm(entry=1))._repr_png_().startswith(b"\x89PNG")


def test_a_result_shows_itself_in_a_program_that_imports_only_nethash():
    program = """
import sys, nethash
print(sorted({"numpy", "pydantic", "nethash.reports"} & sys.modules.keys()))
hashes = [nethash.hash_network(nethash.simulate("Flat", 60, seed=seed)) for seed in (0, 1)]
answer = nethash.compare(*hashes)
print(answer.to_frame()["motif"].tolist(), "<table>" in answer._repr_html_())
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.splitlines() == ["[]", "['triangle', 'vshape'] True"]
