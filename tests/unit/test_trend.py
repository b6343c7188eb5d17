import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import EXPECTED, assert_close, codes
from tests.support.subjects import changed, features, profiled, subjects

STUDY = [
    changed(entry, dose=k % 5, scanner="xy"[k % 2], twice=2 * (k % 5))
    for k in range(50)
    for entry in subjects("e", [k], 0.1 * (k % 5))
]
LOCAL = LocalCollection(STUDY)


def test_matches_the_expected_answer():
    right = json.loads((EXPECTED / "studies.json").read_text())
    options = {name: right["all of these take"][name] for name in ("batch", "person", "covariates")}
    answer = LocalCollection(EXPECTED / "studies.jsonl").trend("symptoms", **options)
    found = {
        name: {"estimate": test.slope}
        | test.model_dump(include={"standard_error", "pvalue", "qvalue", "freedom"})
        for name, test in answer.features.items()
    }
    assert_close(found, right["trend in symptoms"]["features"])
    assert answer.pvalue == pytest.approx(right["trend in symptoms"]["pvalue"], rel=1e-9)
    assert (answer.people < answer.size, answer.warnings) == (True, [])


def test_slopes_and_their_detail_are_statsmodels():
    answer = LOCAL.trend("dose", covariates=["age"], linear=True, feature="A:B")
    frame = pd.DataFrame({**e.metadata, "y": features(e.hash)["A:B"]} for e in STUDY)
    fit = smf.ols("y ~ dose + age + scanner", frame).fit(cov_type="HC2")
    test, detail = answer.features["A:B"], answer.detail
    assert (test.slope, test.standard_error) == pytest.approx((fit.params.dose, fit.bse.dose))
    assert np.polyfit(detail.outcomes, detail.values, 1)[0] == pytest.approx(test.slope)
    for batch in detail.batches:
        own = smf.ols("y ~ dose + age", frame[frame.scanner == batch.batch]).fit()
        assert (batch.slope, batch.size) == (pytest.approx(own.params.dose), 25)
    assert answer.summary.startswith("The networks of 50 people change with dose (p = ")
    assert "stronger as dose rises, in 1 of 6 blocks, led by A with B." in answer.summary


def test_a_unit_scales_the_slope_and_nothing_else():
    once, twice = (LOCAL.trend(outcome) for outcome in ("dose", "twice"))
    assert twice.pvalue == pytest.approx(once.pvalue)
    assert 2 * twice.features["A:B"].slope == pytest.approx(once.features["A:B"].slope)


def test_a_made_up_skewed_score_holds_the_level():
    rng, sound = np.random.default_rng(0), subjects("e", range(110, 140))
    scores = {f"s{k}": rng.exponential(size=30).tolist() for k in range(120)}
    local = LocalCollection(
        changed(e, **{name: own[k] for name, own in scores.items()}) for k, e in enumerate(sound)
    )
    assert np.mean([local.trend(name).pvalue < 0.05 for name in scores]) <= 0.08


@pytest.mark.parametrize(
    ("outcome", "options", "words"),
    [
        ("sex", {}, "not mostly numbers.*cohorts"),
        ("iq", {}, "field 'iq'"),
        ("dose", {"covariates": ["twice"]}, "dose is confounded with the covariate twice"),
        ("dose", {"batch": "dose"}, "confounded with the batch"),
        ("dose", {"filter": {"dose": 1}}, "does not vary"),
        ("dose", {"filter": {"dose": 9}}, "No entry"),
        ("dose", {"feature": "B:A"}, "No feature 'B:A'"),
    ],
)
def test_a_trend_that_cannot_be_fitted_says_why(outcome, options, words):
    with pytest.raises(InputError, match=words):
        LOCAL.trend(outcome, **options)


def test_what_undermines_a_trend_leads_its_headline():
    coded = [changed(e, age=999) if k < 2 else e for k, e in enumerate(STUDY)]
    assert "values of age" in LocalCollection(coded).trend("age").summary
    assert "few people" in LocalCollection(STUDY[:8]).trend("dose").summary
    broken = changed(STUDY[0], dose=3).model_copy(update={"hash": profiled(99, 50), "name": "odd"})
    spoilt = LocalCollection([*STUDY, broken])
    assert spoilt.trend("dose").summary.startswith("In doubt, because a few outlying")
    mended = spoilt.trend("dose", drop_outliers=True)
    assert ("outliers-dropped" in codes(mended.warnings), mended.size <= 50) == (True, True)


def test_the_command_gives_a_table_a_figure_and_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nethash.write_hashes("all", STUDY)
    command = "trend", "--against", "all", "--outcome", "dose"
    ran = cli(*command, "--report", "r.html", "-o", "t.csv", "-o", "t.svg")
    assert ran.out.startswith(LOCAL.trend("dose").summary)
    assert pd.read_csv("t.csv")["absolute.slope"].tolist() == pytest.approx(
        LOCAL.trend("dose").to_frame()["absolute.slope"]
    )
    page = (tmp_path / "r.html").read_text()
    assert (page.count("<figure>"), "the slope in dose was estimated" in page) == (3, True)
    assert "As dose rises" in (tmp_path / "t.svg").read_text()
