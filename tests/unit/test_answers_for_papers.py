"""Headlines that heed their warnings, the record of methods, and the detail behind figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import nethash
from nethash import InputError
from nethash.entries.metadata import cohort_names
from nethash.inference import cautions
from nethash.inference.cautions import DOUBTS
from tests.support.networks import codes, entries, hashed
from tests.support.subjects import features, plain_cr2, profiled, subjects

STUDY = [
    *subjects("c", range(20), group="control", scanner="x"),
    *subjects("c", range(20, 35), 0.3, group="control", scanner="y"),
    *subjects("p", range(40, 52), 0.4, group="autism", scanner="x"),
    *subjects("p", range(60, 75), 0.9, group="autism", scanner="y"),
    *subjects("p", range(80, 86), 0.4, group="autism", scanner="z"),
]
LOCAL = nethash.LocalCollection(STUDY)
GROUPS = {"group": "autism"}, {"group": "control"}
FRAME = pd.DataFrame(
    {**e.metadata, "ab": features(e.hash)["A:B"], "log_density": np.log(e.hash.density)}
    for e in STUDY
).assign(autism=lambda frame: (frame.group == "autism") * 1)


def test_a_pooled_test_that_does_not_hold_draws_no_conclusion():
    mixed = entries("a", range(4), g="a") + entries("b", range(4), "BlockModel-2", g="a")
    local = nethash.LocalCollection(mixed + entries("c", range(8), "Flat", g="b"))
    answer = local.cohorts({"g": "a"}, {"g": "b"}, method="pooled")
    assert (answer.pvalue < 0.001, "heterogeneous" in codes(answer.warnings)) == (True, True)
    assert answer.summary == (
        "No conclusion: the pooled test does not hold for the cohorts a (8) and b (8)."
    )


def test_every_kind_of_answer_leads_with_its_doubts():
    recipe = nethash.Recipe(top=0.2)
    hashes = [
        nethash.hash_network(nethash.simulate("Flat", 80, weighted=True, seed=k), recipe=recipe)
        for k in range(24)
    ]
    local = nethash.LocalCollection(
        {"name": str(k), "hash": hash, "metadata": {"k": k}} for k, hash in enumerate(hashes)
    )
    for answer in (
        nethash.compare(*hashes[:2]),
        *(ask(entry=1) for ask in (local.query, local.screen)),
        *(ask(entry=1, batch="k") for ask in (local.norm, local.nearest)),
        local.similarity_map(),
        local.cohorts({"k": {"lt": 3}}, {"k": {"gte": 3}}),
    ):
        doubts = [DOUBTS[code] for code in codes(answer.warnings) & DOUBTS.keys()]
        opening, _, _ = answer.summary.partition(". At face value, ")
        assert opening.startswith("In doubt, because ")
        assert [doubt for doubt in doubts if doubt not in opening] == []
    assert LOCAL.norm(entry=1, batch="scanner").summary.startswith("No evidence that")


def test_each_warning_is_known_to_cast_doubt_or_not_to():
    harmless = {"small-network", "nearly-all-match", "untestable", "sampled", "site-stores-nothing"}
    harmless |= {"profiles-ignored", "pairs-ignored"}  # these cost power, and fake nothing
    assert cautions.MESSAGES.keys() - DOUBTS.keys() - cautions.POSSIBLE_DOUBTS.keys() == harmless


def test_no_match_is_said_plainly():
    local = nethash.LocalCollection(entries("e", range(5), "BlockModel-2", g=1))
    assert local.query(hashed(0, "Flat")).summary == "This network matches none of 5 entries."
    for ask in (local.query, local.screen):
        assert ask(entry=1, filter={"g": 2}).summary.startswith("There is no entry to test")


def test_an_answer_records_how_it_was_reached():
    asked = {"filter": {"age": {"gte": 25, "ne": None}}, "covariates": ["age"]}
    methods = LOCAL.norm(STUDY[0].hash, metadata={"age": 30}, **asked).methods
    settled = {"batch": "@site", "covariate_types": {"age": "number"}, "linear": False}
    settled["reference"] = {"group": "control"}
    assert methods.options == {**asked, **settled, "metadata": {"age": 30}}
    assert (methods.version, methods.recipe) == (nethash.__version__, STUDY[0].hash.recipe)
    assert (methods.motifs, "2208.07573" in methods.citation) == (("triangle", "vshape"), True)
    query = LOCAL.query(entry=1, motifs=["vshape"]).methods
    assert (query.motifs, query.options["alpha"]) == (("vshape",), 0.05)
    by_scanner = LOCAL.cohorts({"scanner": "x"}, {"scanner": "y"}, batch="scanner").methods
    assert "batch" not in by_scanner.options  # none was fitted


@pytest.mark.parametrize(
    ("a", "b", "names"),
    [
        ({"g": "autism", "sex": "F"}, {"g": ["control"], "sex": "F"}, ("autism", "control")),
        ({"dx": [1, "1"]}, {"dx": [2, 3]}, ("dx = 1", "dx = 2 or 3")),
        ({"age": {"lt": 18}}, {"age": {"gte": 18}}, ("age < 18", "age ≥ 18")),
        ({"@site": "north"}, {"g": {"ne": "a"}}, ("storing site = north", "g ≠ a")),
    ],
)
def test_cohorts_go_by_what_tells_them_apart(a, b, names):
    assert cohort_names(a, b) == names


def test_a_features_detail_agrees_with_statsmodels():
    answer = LOCAL.cohorts(*GROUPS, batch="scanner", covariates=["age"], linear=True, feature="A:B")
    assert answer.summary.startswith("The cohorts autism (33) and control (35) differ")
    whole = smf.ols("ab ~ autism + age + C(scanner)", FRAME).fit()
    freed = whole.resid + whole.params["autism"] * (FRAME.autism - FRAME.autism.mean())
    for values, is_in in (
        (answer.detail.a, FRAME.autism == 1),
        (answer.detail.b, FRAME.autism == 0),
    ):
        assert values == pytest.approx(sorted(freed[is_in] + FRAME.ab.mean()))
    x, y, z = answer.detail.batches
    for estimate in (x, y):
        own = FRAME[FRAME.scanner == estimate.batch]
        fit = smf.ols("ab ~ autism + age", own).fit(cov_type="HC2")
        freedom = plain_cr2(fit.model.exog[:, [0, 2, 1]], own.ab, np.arange(len(own)))[2]
        reach = stats.t.ppf(0.975, freedom) * fit.bse["autism"]
        assert estimate.difference == pytest.approx(fit.params["autism"])
        assert estimate.interval == pytest.approx(estimate.difference + np.array([-reach, reach]))
    assert dict(z) == {"batch": "z", "a": 6, "b": 0, "difference": None, "interval": None}
    with pytest.raises(InputError, match=r"No feature 'B:A' was tested.*A:B"):
        LOCAL.cohorts(*GROUPS, feature="B:A")


def test_batches_stand_side_by_side():
    batches = LOCAL.outliers(batch="scanner").batches
    assert [(b.batch, b.size, b.nodes) for b in batches] == [
        ("x", 32, 24),
        ("y", 30, 24),
        ("z", 6, 24),
    ]
    table = pd.DataFrame(features(e.hash) for e in STUDY)
    medians = table.groupby(FRAME.scanner).median()
    spread = 1.4826 * (table - medians.loc[FRAME.scanner].to_numpy()).abs().median()
    offsets = (medians - table.median()) / spread
    for summary in batches:
        own = offsets.loc[summary.batch]
        assert summary.offset == pytest.approx(np.sqrt((own**2).mean()))
        assert summary.furthest_in == own.abs().idxmax()
        values = FRAME.log_density[FRAME.scanner == summary.batch]
        assert summary.quantiles == pytest.approx(
            list(values.quantile([0.05, 0.25, 0.5, 0.75, 0.95]))
        )


@pytest.mark.parametrize(
    ("wanted", "hint"),
    [("Autism", "did you mean autism?"), (["ASD"], "They have: autism, control.")],
)
def test_a_value_that_no_entry_has_gets_a_hint(wanted, hint):
    (note,) = LOCAL.get_points(filter={"group": wanted}).warnings
    assert (note.code, note.message.endswith(hint)) == ("unknown-value", True)
    with pytest.raises(InputError, match="No entry that you may see has the group"):
        LOCAL.cohorts({"group": wanted}, GROUPS[1])
    assert LOCAL.get_points(filter={"group": "control", "scanner": "z"}).warnings == []


def test_a_covariate_far_outside_the_reference_puts_the_headline_in_doubt():
    for ask in (LOCAL.norm, LOCAL.nearest):
        near, far = (ask(profiled(99), covariates=["age"], metadata={"age": a}) for a in (65, 450))
        assert near.warnings == []
        assert far.summary.startswith("In doubt, because a covariate lies far outside")
        assert "age is 450, and the reference's runs from 20 to 59" in far.warnings[0].message


def test_only_the_subjects_own_batch_puts_it_in_doubt():
    local = nethash.LocalCollection(STUDY + subjects("n", range(90, 98)))
    for ask in (local.norm, local.nearest):
        adjusted, lacking = (ask(entry=k, batch="scanner", reference={}) for k in (1, len(local)))
        new = ask(STUDY[0].hash, batch="scanner", metadata={"scanner": "X"}, reference={})
        assert [a.summary.startswith("In doubt") for a in (adjusted, lacking, new)] == [
            False,
            True,
            True,
        ]
        assert "since some entries have no scanner." in adjusted.warnings[0].message
        assert "since this network has no scanner." in lacking.warnings[0].message
        assert "share the scanner X," in new.warnings[0].message


def test_the_nearest_sentence_leads_with_the_value_above_its_base_rate():
    stored = subjects("c", range(40), group="control") + subjects(
        "p", range(50, 58), 1, group="ill"
    )
    answer = nethash.LocalCollection(stored).nearest(entry=48, by="group")
    assert [(t.value, t.count) for t in answer.make_up] == [("control", 13), ("ill", 7)]
    assert "7 have group ill: 35%, against 15% of all. " in answer.summary
    assert answer.summary.endswith("That is no diagnosis.")


def test_a_one_sided_sentence_says_so():
    assert (
        "one-sided for the first being lower" in LOCAL.cohorts(*GROUPS, alternative="less").summary
    )
