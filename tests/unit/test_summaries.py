"""Summaries, their combination and the scores, against independent values."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.stats.oneway import anova_generic

import nethash
from nethash import InputError
from nethash.inference.subjects.findings import Combination, area_under_curve
from nethash.reports.page import methods_paragraph
from tests.support.studies import COHORTS, hospital, study_of, summary_of
from tests.support.subjects import changed, profiled

FOLDER = Path(__file__).parents[1] / "expected"
EXPECTED = json.loads((FOLDER / "studies.json").read_text())


def entries_of(site):
    entries = nethash.read_entries(FOLDER / "studies.jsonl")
    return [entry for entry in entries if entry.metadata["hospital"] == site]


def result_of_hospitals(study, hospitals):
    summaries = [summary_of(study, own, f"h{k}") for k, own in enumerate(hospitals)]
    return nethash.combine_summaries(study, summaries)


def codes(answer):
    return {note.code for note in answer.warnings}


def test_summaries_study_and_scores_are_the_expected_ones():
    study = study_of(batch="hospital", person="person", covariates=["age"])
    summaries = [summary_of(study, entries_of(site), site) for site in "xyz"]
    for summary in summaries:
        for name, expected in EXPECTED["summaries"][summary.site].items():
            per_feature = [getattr(f, name, None) for f in summary.features.values()]
            assert getattr(summary, name, per_feature) == pytest.approx(expected, rel=1e-8), name

    result = nethash.combine_summaries(study, summaries)
    assert result.pvalue == pytest.approx(EXPECTED["study"]["pvalue"], rel=1e-8)
    assert result.features.keys() == EXPECTED["study"]["features"].keys()
    for name, expected in EXPECTED["study"]["features"].items():
        found = dict(result.features[name], estimate=result.estimate_of(name))
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-8)

    expected = EXPECTED["scores at x, from y and z"]
    scores = nethash.score_subjects(result, entries_of("x"))  # the record says which is x
    assert scores.learnt_from == ["y", "z"]
    assert {entry.name: entry.score for entry in scores.entries} == pytest.approx(expected)


@pytest.mark.parametrize("question", [{}, {"outcome": "age"}])
def test_one_site_alone_gives_its_own_regression(question):
    entries, study = hospital(1, 14, 25), study_of(covariates=["sex"], **question)
    result, local = result_of_hospitals(study, [entries]), nethash.LocalCollection(entries)
    if question:
        alone = local.trend("age", covariates=["sex"])
    else:
        alone = local.cohorts(*COHORTS, covariates=["sex"])
    assert result.pvalue == pytest.approx(alone.pvalue)
    for name, test in alone.features.items():
        assert result.features[name].interval == pytest.approx(test.interval)


@given(st.integers(0, 10**6), st.integers(2, 8), st.floats(1e-3, 1e3))
def test_a_combination_agrees_with_statsmodels_in_any_unit(seed, sites, unit):
    rng = np.random.default_rng(seed)
    estimates, errors = rng.normal(size=sites), rng.uniform(0.2, 2, sites)
    sizes = rng.integers(6, 60, sites).astype(float)
    columns = estimates * unit, errors * unit, errors, errors**-2, sizes - 1
    whole = Combination(np.column_stack(columns))
    fixed = combine_effects(estimates, errors**2)
    assert whole.estimate / unit == pytest.approx(fixed.mean_effect_fe)
    assert whole.error / unit == pytest.approx(fixed.sd_eff_w_fe)
    assert whole.parts_of_q.sum() == pytest.approx(fixed.q)
    welch = anova_generic(estimates, errors**2 * sizes, sizes, use_var="unequal")
    assert whole.heterogeneity_pvalue == pytest.approx(welch.pvalue)
    assert sizes.min() - 1 <= whole.freedom <= (sizes - 1).sum() + 1e-9


@pytest.mark.parametrize(("sizes", "shift"), [((10, 10), 0), ((5, 40), 0.6), ((12, 12), 2)])
def test_the_auc_is_mann_and_whitneys_and_its_interval_covers(sizes, shift):
    rng, true, covered = np.random.default_rng(0), stats.norm.cdf(shift / 2**0.5), 0
    for _ in range(400):
        a, b = rng.normal(shift, size=sizes[0]), rng.normal(size=sizes[1])
        area, (low, high) = area_under_curve(a, b, 0.95)
        covered += low <= true <= high
    assert area == pytest.approx(stats.mannwhitneyu(a, b).statistic / np.prod(sizes))
    assert covered / 400 > 0.92


def test_tied_scores_count_half():
    a, b = np.random.default_rng(0).integers(4, size=(2, 15)).astype(float)
    expected = stats.mannwhitneyu(a, b[:9]).statistic / (15 * 9)
    assert area_under_curve(a, b[:9], 0.95)[0] == pytest.approx(expected)


def test_a_site_with_swapped_labels_or_most_of_the_weight_is_named():
    hospitals, swap = [hospital(k) for k in range(4)], {"patient": "control", "control": "patient"}
    assert not codes(result_of_hospitals(study_of(), hospitals))
    hospitals[2] = [changed(e, group=swap[e.metadata["group"]]) for e in hospitals[2]]
    (note,) = result_of_hospitals(study_of("second"), hospitals).warnings
    assert note.code == "sites-disagree"
    assert "h2 disagrees" in note.message

    uneven = [hospital(5, 45, 45), hospital(6, shift=0), hospital(7, shift=0)]
    result = result_of_hospitals(study_of("third"), uneven)
    assert "site-dominates" in codes(result)
    assert "In doubt" in result.summary


def test_the_same_patients_under_two_names_are_noticed():
    assert "same-summary" in codes(result_of_hospitals(study_of(), [hospital(1)] * 2))


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        ({"study": "0" * 64}, "another study"),
        ({"recipe": {"negatives": "abs"}}, "another recipe"),
        ({"people": {"a": 3, "b": 40}}, "covers 3 people"),
        ({"people": {"all": 40}}, "must count a and b"),
        ({"freedom": 1e6}, "freedom must lie"),
        ({"information": 1e9}, "more than so few"),
        ({"information": -1.0}, "information"),
        ({"information": float("nan")}, "information"),
        ({"constant_covariates": ["height"]}, "no covariate height"),
        ({"names": ["sub-01"]}, "no such field"),
        ({"format": "nethash-summary/3"}, "upgrade nethash"),
        ({"features": {}}, "features"),
        ({"features": {"A:Z": [0.0, 1.0, 1.0]}}, "no system Z"),
        ({"features": {"square": [0.0, 1.0, 1.0]}}, "no feature square"),
        ({"features": {"triangle": [0.0, 0.0, 1.0]}}, "standard_error"),
        ({"features": {"triangle": ["1", 1.0, 1.0]}}, "estimate"),
    ],
)
def test_a_strangers_summary_is_checked(edit, complaint, tmp_path):
    study = study_of(hashing=nethash.HashOptions(systems=tuple("ABC")))
    document = summary_of(study, hospital(1)).model_dump(mode="json") | edit
    if "features" in edit:
        parts = "estimate", "standard_error", "deviation"
        features = edit["features"].items()
        document["features"] = {name: dict(zip(parts, f, strict=True)) for name, f in features}
    (tmp_path / "summary.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=complaint):
        nethash.combine_summaries(study, [tmp_path / "summary.json"])


def test_a_patient_is_scored_towards_their_own_cohort_and_a_null_study_is_in_doubt():
    result = result_of_hospitals(study_of(), [hospital(k) for k in range(3)])
    ill, well = (
        nethash.score_subjects(result, hospital(0), profiled(999, shift)) for shift in (0.25, 0)
    )
    assert ill.subject > 0 > well.subject
    assert ill.auc_interval[0] > 0.5
    assert "doubt" not in ill.summary
    assert ill.learnt_from == ["h1", "h2"]

    nothing = result_of_hospitals(study_of("null"), [hospital(k, shift=0) for k in (10, 11, 12)])
    assert nothing.pvalue > 0.05
    unfounded = nethash.score_subjects(nothing, hospital(10, shift=0), profiled(999))
    assert {"nothing-found", "score-unproven"} <= codes(unfounded)
    assert "In doubt" in unfounded.summary


@pytest.mark.parametrize("question", [{}, {"outcome": "age"}])
def test_a_result_has_the_table_and_methods_of_a_cohorts_answer(question):
    study = study_of(covariates=["sex"], **question)
    result = result_of_hospitals(study, [hospital(1), hospital(2)])
    frame = result.to_frame().set_index("feature")
    columns = "slope" if question else "difference", "qvalue", "h0.estimate"
    assert {f"{s}.{name}" for s in ("absolute", "relative") for name in columns} <= set(frame)
    weights = frame["absolute.h0.weight"] + frame["absolute.h1.weight"]
    assert weights.tolist() == pytest.approx([1] * len(frame))
    methods = methods_paragraph([result])
    assert "Each of 2 sites (h0 and h1)" in methods
    assert "adjusted for sex" in methods
    assert "digest" not in methods


def test_a_study_and_its_answer_can_stand_for_each_other(tmp_path):
    study = study_of(batch="hospital", person="person", covariates=["age"])
    nethash.write_study(tmp_path / "study.json", study)
    answer = nethash.read_study(tmp_path / "study.json")
    assert answer.study == study
    assert nethash.to_csv(answer).startswith('"feature",')
    assert summary_of(answer, entries_of("x"), "x") == summary_of(study, entries_of("x"), "x")
    with pytest.raises(InputError, match="takes a list"):
        nethash.combine_summaries(answer, "x.json")
