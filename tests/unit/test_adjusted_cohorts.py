import json

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import EXPECTED, assert_close, codes, entries, hashed
from tests.support.subjects import features, plain_cr2, profiled, subjects

A, B = {"group": "a"}, {"group": "b"}
LATER = {"absolute", "new_site", "i_squared"}  # test_findings.py checks these


def test_matches_the_expected_answer():
    right = json.loads((EXPECTED / "studies.json").read_text())
    answer = LocalCollection(EXPECTED / "studies.jsonl").cohorts(**right["all of these take"])
    found = {
        name: {"estimate": test.difference} | test.model_dump(exclude={"difference", *LATER})
        for name, test in answer.features.items()
    }
    assert_close(found, right["cohorts"]["features"], ignore=("statistic", "/0", "/1"))
    assert answer.pvalue == pytest.approx(right["cohorts"]["pvalue"], rel=1e-9)


def test_lines_give_the_differences_of_release_0_2_0():
    right = json.loads((EXPECTED / "subjects.json").read_text())["cohorts"]
    options = {name: right[name] for name in ("a", "b", "batch", "covariates")}
    answer = LocalCollection(EXPECTED / "subjects.jsonl").cohorts(**options, linear=True)
    assert {name: test.difference for name, test in answer.features.items()} == pytest.approx(
        {name: test["difference"] for name, test in right["features"].items()}
    )


@pytest.mark.parametrize("people", [15, 40, 110])
def test_curves_and_repeats_follow_the_plain_formulas(people):
    """Patsy's natural spline spans the same curves, and some people change batch or cohort."""
    rng = np.random.default_rng(people)
    person = np.repeat(np.arange(people), rng.integers(1, 5, people))
    moved = rng.random((2, len(person))) < 0.1
    table = pd.DataFrame(
        {
            "person": person,
            "group": np.where((person % 3 == 0) ^ moved[0], "a", "b"),
            "scanner": (person + moved[1]) % 4,
            "age": rng.gamma(3, 9, len(person)),
        }
    )
    study = [
        {"name": "e", "metadata": row, "hash": profiled(k)}
        for k, row in enumerate(table.to_dict("records"))
    ]
    answer = LocalCollection(study).cohorts(A, B, batch="scanner", covariates=["age"])
    curve = table[["age"]]
    if people >= 20:
        shares = (0.05, 0.35, 0.65, 0.95) if people >= 100 else (0.1, 0.5, 0.9)
        low, *inner, high = np.quantile(table.age, shares)
        curve = patsy.cr(table.age, knots=inner, lower_bound=low, upper_bound=high)
    design = np.column_stack([pd.get_dummies(table.scanner), curve, table.group == "a"])
    for name, values in pd.DataFrame(features(entry["hash"]) for entry in study).items():
        test = answer.features[name]
        assert (test.difference, test.standard_error, test.freedom) == pytest.approx(
            plain_cr2(design.astype(float), values, person), rel=1e-7
        )
    assert (answer.a.size, answer.a.people) == (
        (table.group == "a").sum(),
        table.person[table.group == "a"].nunique(),
    )


@pytest.mark.parametrize("seed", range(8))
def test_it_is_statsmodels_on_a_random_design(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(40, 90)
    table = pd.DataFrame(
        {
            "group": rng.choice(["a", "b"], count),
            "scanner": rng.permutation(np.arange(count) % rng.integers(1, 12)),
            "age": np.where(
                rng.random(count) < 0.1, np.nan, rng.uniform(5, 80, count) + 1e4 * (seed % 2)
            ),
            "hand": rng.permutation(np.array(["left", "right", "both"])[np.arange(count) % 3]),
        }
    )
    hashes = [profiled(k, systems="ABC" if k % 9 else "AB") for k in range(count)]
    study = [
        {"name": "e", "metadata": {f: v for f, v in row.items() if v == v}, "hash": hash}
        for row, hash in zip(table.to_dict("records"), hashes, strict=True)
    ]
    answer = LocalCollection(study).cohorts(
        A, B, batch="scanner", covariates=["age", "hand"], level=0.9, linear=True
    )
    expected = {}
    for name, values in pd.DataFrame([features(hash) for hash in hashes]).items():
        rows = table.assign(y=values, first=1.0 * (table.group == "a")).dropna()
        rows = rows[rows.groupby("scanner").y.transform("size") > 1]  # or statsmodels divides by 0
        fit = smf.ols("y ~ C(scanner) + age + hand + first", rows).fit(cov_type="HC2")
        difference, error = float(fit.params["first"]), float(fit.bse["first"])
        freedom = plain_cr2(fit.model.exog, rows.y, np.arange(len(rows)))[2]
        student = stats.t(freedom, difference, error)
        expected[name] = {
            "difference": difference,
            "standard_error": error,
            "statistic": difference / error,
            "pvalue": float(2 * min(student.cdf(0), student.sf(0))),
            "interval": [float(end) for end in student.interval(0.9)],
            "freedom": freedom,
        }
    qvalues = stats.false_discovery_control([test["pvalue"] for test in expected.values()])
    for test, qvalue in zip(expected.values(), qvalues.tolist(), strict=True):
        test["qvalue"] = qvalue
    found = {name: test.model_dump(exclude=LATER) for name, test in answer.features.items()}
    assert_close(found, expected, 1e-7)
    assert answer.pvalue == pytest.approx(qvalues.min())
    assert answer.a.size + answer.b.size == table.age.notna().sum()
    assert answer.motifs["triangle"].pvalue == answer.features["triangle"].pvalue


STUDY = [
    dict(entry, site=site)
    for site, group, seeds, shift in [
        ("north", "a", range(12), 0.4),
        ("north", "b", range(12, 24), 0),
        ("south", "a", range(24, 30), 0.4),
        ("south", "b", range(30, 42), 0),
    ]
    for entry in subjects(
        site,
        seeds,
        shift,
        group=group,
        arm=group.upper(),
        dose=int(group == "a"),
        ward=f"{site}-{group}",
    )
]


def test_one_sided_tests_and_lists_of_hashes():
    local = LocalCollection(STUDY)
    both, greater = (
        local.cohorts(A, B, method="adjusted", covariates=[], alternative=x)
        for x in ("two-sided", "greater")
    )
    assert "led by A with B" in both.summary
    assert greater.features["A:B"].pvalue == pytest.approx(both.features["A:B"].pvalue / 2)
    assert greater.features["A:B"].interval[1] == np.inf
    sides = [[e for e in STUDY if e["metadata"]["group"] == group] for group in "ab"]
    hashes, sites = ([[e[field] for e in side] for side in sides] for field in ("hash", "site"))
    assert_close(
        nethash.compare_cohorts(*hashes, method="adjusted", strata=sites).features, both.features
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"batch": "ward"}, "confounded with the batch, ward"),
        ({"covariates": ["age", "arm"]}, "confounded with the covariate arm"),
        ({"covariates": ["dose"]}, "confounded with the covariate dose"),
        ({"covariates": ["age"], "method": "subjects"}, "need the adjusted method"),
        ({"covariates": ["age"], "strata": "sex"}, "give that field as batch"),
        ({"method": "pooled", "drop_outliers": True}, "does not work with pooled"),
    ],
)
def test_a_design_that_cannot_answer_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        LocalCollection(STUDY).cohorts(A, B, **options)


def test_sites_themselves_can_be_compared():
    local = LocalCollection(STUDY)
    answer = local.cohorts({"@site": "north"}, {"@site": {"ne": "north"}}, covariates=["group"])
    assert (answer.a.size, answer.b.size, answer.pvalue > 0.01) == (24, 18, True)
    with pytest.raises(InputError, match="There are: north, south"):
        local.cohorts({"@site": "North"}, {"@site": "south"})


@pytest.mark.parametrize("method", ["subjects", "adjusted"])
def test_one_nearly_empty_scan_is_named_and_can_be_dropped(method):
    study = entries("a", range(25), group="a") + entries("b", range(25), "BlockModel-2", group="b")
    matrix = np.zeros((100, 100))
    matrix[:4, :4] = 1
    empty = nethash.Entry(name="broken", metadata=A, hash=nethash.hash_network(matrix))
    clean = LocalCollection(study).cohorts(A, B, method=method)
    spoilt, mended = (
        LocalCollection([*study, empty]).cohorts(A, B, method=method, drop_outliers=x)
        for x in (False, True)
    )
    assert "outliers" not in codes(clean.warnings)
    assert spoilt.pvalue > 0.05 > 1e-10 > clean.pvalue == mended.pvalue
    for answer, code in ((spoilt, "outliers"), (mended, "outliers-dropped")):
        assert ": broken." in next(note.message for note in answer.warnings if note.code == code)


def test_a_small_cohort_that_truly_differs_is_no_outlier():
    study = subjects("a", range(6), 5, group="a") + subjects("b", range(6, 60), group="b")
    answer = LocalCollection(study).cohorts(A, B, method="adjusted", drop_outliers=True)
    assert answer.a.size > 3
    assert answer.pvalue < 1e-5  # on about 5 degrees of freedom


def test_strata_that_leave_out_most_and_unequal_sizes_are_warned_of():
    few = subjects("a", (100, 101), group="a", age=1) + subjects("b", (102, 103), group="b", age=1)
    by_age = LocalCollection(STUDY + few).cohorts(A, B, strata="age")
    assert "most-left-out" in codes(by_age.warnings)
    assert "most-left-out" not in codes(LocalCollection(STUDY).cohorts(A, B, strata="sex").warnings)
    small, large = ([hashed(seed, nodes=nodes) for seed in range(8)] for nodes in (111, 116))
    for method in ("subjects", "adjusted", "pooled"):
        assert "unequal-sizes" in codes(
            nethash.compare_cohorts(small, large, method=method).warnings
        )
    mixed, atlases = (
        (small[:6] + large[:2], small[6:] + large[2:]),
        ([0] * 6 + [1] * 2, [0] * 2 + [1] * 6),
    )
    assert "unequal-sizes" in codes(nethash.compare_cohorts(*mixed).warnings)
    assert "unequal-sizes" not in codes(nethash.compare_cohorts(*mixed, strata=atlases).warnings)
