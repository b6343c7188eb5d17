"""A follow-up study is answered by leaving people out, and no two summaries lie close."""

import itertools
from contextlib import suppress

import numpy as np
import pytest

import nethash
from nethash import InputError
from nethash.messages.studies import digest_of
from nethash.studies.site import summarizing
from tests.support.studies import COHORTS, hospital, renamed, study_of, summary_of
from tests.support.subjects import changed, features

PEOPLE = [changed(e, number=k) for k, e in enumerate(hospital(1, 45, 45))]


def without(*numbers):
    return {"number": {"ne": list(numbers)}}


def covered_by(study, entries, record):
    """Who is in the summary. Its own estimate vouches for that."""
    shown = []
    summary = nethash.summarize(
        study, entries, site="north", approve=lambda p: not shown.append(p), record=record
    )
    people = {person for person, _, _ in shown[0].coverage.scans}
    inside = [entry for entry in entries if digest_of(entry.name)[:16] in people]
    values = [features(entry.hash)["A:B"] for entry in inside]
    tested = [
        e.metadata["age"] if study.outcome else e.metadata["group"] == "patient" for e in inside
    ]
    slope = np.polyfit(np.array(tested, float), values, 1)[0]
    assert summary.features["A:B"].estimate == pytest.approx(slope)
    assert sum(summary.people.values()) == len(inside)
    return inside


def test_a_follow_up_that_lacks_a_few_leaves_out_more_and_says_so():
    summary_of(study_of(), PEOPLE)
    study, shown = study_of("second", filter=without(0, 1)), []
    second = nethash.summarize(study, PEOPLE, site="north", approve=lambda p: not shown.append(p))
    assert (second.people, second.left_out) == ({"a": 35, "b": 45}, (1, 9))
    assert "1 to 9 people were left out" in " ".join(shown[0].statement)
    assert "people-left-out" in str(shown[0].warnings)
    assert "people-left-out" in str(nethash.combine_summaries(study, [second]).warnings)
    rows = nethash.combine_summaries(study, [second]).participants
    assert [row.left_out for row in rows] == [
        {"the rule on follow-ups, from both cohorts": (1, 9)}
    ] * 4
    assert "left out: none" not in " ".join(shown[0].statement)
    assert summary_of(study, PEOPLE[::-1]).features["A:B"].estimate == pytest.approx(
        second.features["A:B"].estimate
    )
    stricter = summary_of(study_of("third", filter=without(50)), PEOPLE, minimum_people=15)
    assert stricter.people["b"] == 30


@pytest.mark.parametrize("seed", range(8))
def test_no_sequence_releases_two_summaries_that_differ_by_a_few(seed, tmp_path):
    rng, released = np.random.default_rng(seed), []
    held, spare = PEOPLE[:35] + PEOPLE[45:80], PEOPLE[35:45] + PEOPLE[80:]
    for step in range(14):
        some = rng.choice(len(held), rng.integers(1, 4), replace=False).tolist()
        match rng.integers(6):
            case 0:
                held = held + [spare.pop(rng.integers(len(spare))) for _ in some if spare]
            case 1:
                held = [entry for k, entry in enumerate(held) if k not in some]
            case 2:
                edit = [{"age": 90 + step}, {"group": "patient"}, {"group": "control"}][step % 3]
                held = [changed(e, **edit) if k in some else e for k, e in enumerate(held)]
        terms = {"outcome": "age"} if rng.random() < 0.3 else {}
        terms["filter"] = [None, without(*some), {"age": {"gt": 20 + step}}][rng.integers(3)]
        with suppress(InputError):
            study = study_of(f"s{step}", **terms)
            inside = covered_by(study, held, tmp_path)
            cohorts = [[e for e in inside if e.metadata["group"] == c["group"]] for c in COHORTS]
            released.append((study.outcome, [inside] if study.outcome else [inside, *cohorts]))

    assert len(released) >= 5
    for (outcome, ours), (other, theirs) in itertools.combinations(released, 2):
        for pair in itertools.product(ours, theirs):
            names, other_names = ({e.name for e in group} for group in pair)
            assert not 0 < len(names ^ other_names) < 10
            if outcome and other:
                ages, other_ages = ({(e.name, e.metadata["age"]) for e in group} for group in pair)
                assert not 0 < len({name for name, _ in ages ^ other_ages}) < 10


def _isolated_by_four_studies(seed, record):
    """How many people remain in (all − all but x) − (some − some but y)."""
    x, y, *others = np.random.default_rng(seed).permutation(45)[:27].tolist()
    filters = None, without(x), without(*others[:20]), without(y, *others[:20])
    weights = dict.fromkeys((entry.name for entry in PEOPLE), 0)
    for k, (filter, sign) in enumerate(zip(filters, (1, -1, -1, 1), strict=True)):
        for entry in covered_by(study_of(f"s{k}", filter=filter), PEOPLE, record):
            weights[entry.name] += sign
    return np.count_nonzero(list(weights.values()))


def test_the_padding_of_four_studies_does_not_cancel(tmp_path, monkeypatch):
    assert min(_isolated_by_four_studies(k, tmp_path / f"keyed{k}") for k in range(6)) > 2

    # With one order for all, in which those who are ruled out anyway come last, it does.
    for seed in range(2):
        order = np.random.default_rng(seed).permutation(45)[::-1].tolist()
        rank = {digest_of(PEOPLE[k].name)[:16]: f"{place:02}" for place, k in enumerate(order)}
        monkeypatch.setattr(
            summarizing, "order_of_leaving", lambda *_, r=rank: lambda p: r.get(p, "z")
        )
        assert _isolated_by_four_studies(seed, tmp_path / f"fixed{seed}") == 2


def test_renaming_everyone_hides_nothing():
    summary_of(study_of(), PEOPLE)
    anew = [renamed(entry, f"new-{entry.name}") for entry in PEOPLE[1:]]
    assert summary_of(study_of("second"), anew).people == {"a": 35, "b": 45}


@pytest.mark.parametrize(
    ("shift", "asked", "says_so"), [(0, 3, True), (0, 2, False), (0.25, 3, False)]
)
def test_finding_nothing_says_that_sites_are_missing(shift, asked, says_so):
    study = study_of(sites=["s1", "s2", "s3"][:asked])
    summaries = [summary_of(study, hospital(k, shift=shift), f"s{k}") for k in (1, 2)]
    headline = nethash.combine_summaries(study, summaries).summary
    assert ("1 of the 3 sites that were asked is missing" in headline) == says_so


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"covariates": ["height"]}, "lacks a field"),
        ({"filter": {"age": 500}}, "too few people who fit"),
        ({"cohorts": ({"group": "patient"}, {"number": {"gt": 30}})}, "cannot be made"),
    ],
)
def test_a_site_that_cannot_answer_has_a_cause_without_numbers(terms, cause):
    with pytest.raises(InputError) as error:
        summary_of(study_of(**terms), PEOPLE)
    assert cause in error.value.refusal
