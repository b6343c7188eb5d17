import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import EXPECTED, assert_close, codes, entries, hashed
from tests.support.subjects import features, profiled, subjects

A, B = {"group": "a"}, {"group": "b"}


def test_matches_the_expected_answer():
    right = json.loads((EXPECTED / "subjects.json").read_text())["cohorts"]
    options = {name: right[name] for name in ("a", "b", "batch", "covariates")}
    answer = LocalCollection(EXPECTED / "subjects.jsonl").cohorts(**options)
    assert answer.method == "adjusted"
    assert_close(
        [answer.pvalue, answer.model_dump()["features"]],
        [right["pvalue"], right["features"]],
        ignore=("statistic", "/0", "/1"),
    )
    assert answer.pvalue == pytest.approx(right["pvalue"], rel=1e-9)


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
        A, B, batch="scanner", covariates=["age", "hand"], level=0.9
    )
    expected = {}
    for name, values in pd.DataFrame([features(hash) for hash in hashes]).items():
        rows = table.assign(y=values, first=1.0 * (table.group == "a")).dropna()
        rows = rows[
            rows.groupby("scanner").y.transform("size") > 1
        ]  # statsmodels has no HC3 for these
        fit = smf.ols("y ~ first + C(scanner) + age + hand", rows).fit(cov_type="HC3", use_t=True)
        columns = fit.params, fit.bse, fit.tvalues, fit.pvalues
        names = "difference", "standard_error", "statistic", "pvalue"
        expected[name] = {
            n: float(column["first"]) for n, column in zip(names, columns, strict=True)
        }
        expected[name]["interval"] = fit.conf_int(0.1).loc["first"].tolist()
    qvalues = stats.false_discovery_control([test["pvalue"] for test in expected.values()])
    for test, qvalue in zip(expected.values(), qvalues.tolist(), strict=True):
        test["qvalue"] = qvalue
    assert_close(answer.model_dump()["features"], expected, 1e-7)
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
        local.cohorts(A, B, method="adjusted", alternative=x) for x in ("two-sided", "greater")
    )
    assert "led by A:B" in both.summary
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
    assert answer.pvalue < 1e-10


def test_strata_that_leave_out_most_and_unequal_sizes_are_warned_of():
    assert "most-left-out" in codes(LocalCollection(STUDY * 2).cohorts(A, B, strata="age").warnings)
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
