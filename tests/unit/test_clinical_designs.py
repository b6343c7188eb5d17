"""Small groups, repeated scans, noisy scanners, and one site's mistakes."""

import numpy as np
import pytest

import nethash
from nethash import InputError, LocalCollection
from nethash.questions.fitting import design
from tests.support.networks import codes
from tests.support.subjects import SYSTEMS, changed, network, profiled, subjects

A, B = {"group": "a"}, {"group": "b"}


def at(site, entries):
    return [dict(entry, site=site) for entry in entries]


def scan(person, visit, shift=0.0, **metadata):
    """Mostly the person's own network, with a little of the day's."""
    matrix = network(person, shift) + 0.3 * network(10_000 + 100 * person + visit)
    hash = nethash.hash_network(matrix, systems=SYSTEMS)
    return nethash.Entry(name=f"sub-{person}_ses-{visit}", metadata=metadata, hash=hash)


def shuffled(seed):
    order = np.random.default_rng(seed).permutation(len(SYSTEMS))
    return nethash.hash_network(network(seed)[order][:, order], systems=SYSTEMS)


def spread_out(seed, factor):
    """Further from the mean network, in every feature."""
    mean = 1 + (SYSTEMS[:, None] == SYSTEMS)
    return nethash.hash_network(mean * (network(seed) / mean) ** factor, systems=SYSTEMS)


def is_in_doubt(answer, *words):
    doubt = answer.summary.partition(". At face value")[0]
    return doubt.startswith("In doubt") and all(word in doubt for word in words)


REPEATED = [scan(person, visit, n=person) for person in range(30) for visit in range(4)]


@pytest.mark.parametrize("method", ["adjusted", "subjects"])
def test_repeated_scans_hold_the_level(method):
    local, rng = LocalCollection(REPEATED), np.random.default_rng(0)
    halves = [np.split(rng.permutation(30), [8]) for _ in range(100)]

    def rate(**options):
        asked = (({"n": a.tolist()}, {"n": b.tolist()}) for a, b in halves)
        return np.mean([local.cohorts(*ab, method=method, **options).pvalue < 0.05 for ab in asked])

    assert rate() <= 0.1 < 0.3 < rate(person="@entry")


def test_five_patients_against_many_hold_the_level():
    local = LocalCollection(changed(e, n=k) for k, e in enumerate(subjects("e", range(165))))
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        few = rng.choice(165, 5, replace=False).tolist()
        pvalues.append(local.cohorts({"n": few}, {"n": {"ne": few}}).pvalue)
    assert np.mean(np.array(pvalues) < 0.05) <= 0.08


def test_before_and_after_are_compared_within_people():
    local = LocalCollection(
        changed(scan(person, visit, 0.08 * visit), visit=visit)
        for person in range(12)
        for visit in range(2)
    )
    paired, apart = (local.cohorts({"visit": 1}, {"visit": 0}, person=p) for p in (None, "@entry"))
    assert paired.pvalue < 0.001 < 0.01 < apart.pvalue
    assert "pairs-ignored" in codes(
        local.cohorts({"visit": 1}, {"visit": 0}, method="subjects").warnings
    )


def test_answers_count_people_and_scans_apart():
    local = LocalCollection(REPEATED)
    answer = local.cohorts({"n": {"lt": 10}}, {"n": {"gte": 10}})
    assert (answer.a.people, answer.a.size) == (10, 40)
    assert "10 people with 40 scans" in answer.summary
    assert "of 120 entries, from 30 people," in local.outliers().summary
    pooled = local.cohorts({"n": {"lt": 10}}, {"n": {"gte": 10}}, method="pooled")
    assert "repeats-ignored" in codes(pooled.warnings)


@pytest.mark.parametrize(
    ("name", "metadata"),
    [
        ("scan {k}", {"person": "P{person}"}),
        ("scan {k}", {"participant_id": "sub-{person}"}),
        ("study/sub-{person}/ses-{k}/fc", {}),
        ("Subject_0{person}_{k}", {}),
    ],
)
def test_every_usual_spelling_tells_the_person(name, metadata):
    def respelt(k, entry):
        known = {"k": k, "person": entry.metadata["n"]}
        fields = {field: text.format(**known) for field, text in metadata.items()}
        return {"name": name.format(**known), "metadata": fields, "hash": entry.hash}

    assert LocalCollection(respelt(*pair) for pair in enumerate(REPEATED)).outliers().people == 30


def test_one_label_at_two_sites_is_two_people():
    renamed = [e.model_copy(update={"name": f"sub-{k % 15}"}) for k, e in enumerate(REPEATED[::4])]
    assert LocalCollection(at("x", renamed[:15]) + at("y", renamed[15:])).outliers().people == 30


def test_norm_takes_one_scan_each_and_none_of_the_subjects_own():
    whole = LocalCollection(REPEATED).norm(entry=2)
    assert (whole.reference_size, "own-scans-left-out" in codes(whole.warnings)) == (29, True)
    firsts = LocalCollection(REPEATED[4::4]).norm(REPEATED[1].hash)
    new = LocalCollection(REPEATED[2:]).norm(REPEATED[1].hash, metadata={"person": "sub-00"})
    assert whole.pvalue == firsts.pvalue == new.pvalue
    assert whole.score == pytest.approx(firsts.score)
    with pytest.raises(InputError, match="has 10 people"):
        LocalCollection(REPEATED[:40]).norm(profiled(99))


def test_nearest_marks_own_scans_and_leaves_them_out_of_the_tally():
    local = LocalCollection(changed(e, group="ab"[e.metadata["n"] > 0]) for e in REPEATED)
    answer = local.nearest(entry=1, by="group", limit=11)
    own = [entry.name for entry in answer.nearest if entry.same_person]
    assert sorted(own) == [f"sub-0_ses-{visit}" for visit in (1, 2, 3)]
    others = {entry.metadata["n"] for entry in answer.nearest} - {0}
    assert [(t.value, t.count, t.base_rate) for t in answer.make_up] == [("b", len(others), 1)]
    assert "3 are of the same person." in answer.summary
    assert answer.to_frame().same_person.sum() == 3


def test_one_scan_under_many_names_changes_nothing():
    sound = at("x", subjects("a", range(30), group="a") + subjects("b", range(30, 60), group="b"))
    copies = at("y", [changed(e, group="a") for e in subjects("copy", [70] * 400)])
    once, often = (LocalCollection(sound + copies[:count]) for count in (1, 400))
    assert (often.outliers().failed, often.outliers().tested) == (once.outliers().failed, 61)
    assert often.norm(entry=1).pvalue == once.norm(entry=1).pvalue
    assert often.cohorts(A, B).pvalue == once.cohorts(A, B).pvalue
    assert often.nearest(entry=1, limit=99).nearest == once.nearest(entry=1, limit=99).nearest
    note = next(note for note in often.outliers().warnings if note.code == "identical-scans")
    assert "399 entries at y" in note.message


SCANNERS = [
    entry
    for site, shift, patients, seeds in (("x", 0, 5, 0), ("y", 1, 15, 20), ("z", 0, 5, 40))
    for k in range(20)
    for entry in at(site, subjects(site, [seeds + k], shift, group="ab"[k >= patients]))
]


def without_profile(entry):
    return entry | {"hash": entry["hash"].model_dump(exclude={"profile"}) | {"format": "nethash/1"}}


def test_the_plain_question_allows_for_the_site():
    local = LocalCollection(SCANNERS)
    plain = local.cohorts(A, B)
    assert (plain.method, plain.pvalue > 0.05, plain.warnings) == ("adjusted", True, [])
    assert plain.features == local.cohorts(A, B, batch="@site").features
    assert plain.motifs.keys() == plain.a.motifs.keys() == {"triangle", "vshape"}
    assert plain.to_frame().motif.dropna().tolist() == ["triangle", "vshape"]

    bare = LocalCollection(map(without_profile, SCANNERS))
    unadjusted = bare.cohorts(A, B, covariates=[])
    assert (bare.cohorts(A, B).method, unadjusted.method) == ("adjusted", "subjects")
    assert unadjusted.pvalue == bare.cohorts(A, B, strata="@site").pvalue > 0.05

    blind = local.cohorts(A, B, method="subjects")
    assert (blind.pvalue < 0.05, is_in_doubt(blind, "storing site")) == (True, True)
    assert codes(blind.warnings) >= {"batch-ignored", "profiles-ignored"}


def test_a_site_field_is_the_batch_where_one_site_stores_everything():
    stored = [dict(e, site="all", metadata=e["metadata"] | {"Site": e["site"]}) for e in SCANNERS]
    local = LocalCollection(stored)
    assert local.cohorts(A, B).pvalue == pytest.approx(
        LocalCollection(SCANNERS).cohorts(A, B).pvalue
    )
    batches = [
        local.norm(profiled(99), metadata=m).methods.options["batch"] for m in ({"Site": "x"}, {})
    ]
    assert batches == ["Site", "@site"]


def test_cohorts_that_share_no_site_are_answered_in_doubt():
    study = at("x", subjects("a", range(10), group="a")) + at(
        "y", subjects("b", range(10, 20), group="b")
    )
    assert is_in_doubt(LocalCollection(study).cohorts(A, B), "within any storing site")


def aged(third_site_age):
    """Cohorts that differ only in age, at three sites."""
    rng, study = np.random.default_rng(1), []
    for k in range(120):
        age = float(rng.uniform(20, 50) + 10 * (k % 2))
        site, hash = "xyz"[k % 3], profiled(k, round(age / 50, 2))
        metadata = {"group": "ab"[k % 2], "age": third_site_age(k, age) if site == "z" else age}
        study.append({"name": str(k), "site": site, "metadata": metadata, "hash": hash})
    return LocalCollection(study)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda k, age: 999 if k < 6 else age,
        lambda k, age: -999 if k < 3 else age,
        lambda k, age: age * 365,
        lambda k, age: age * 12,
        lambda k, age: age / 100,
    ],
)
def test_one_sites_ages_put_the_headline_in_doubt_by_name(mistake):
    local, given = aged(mistake), {"covariates": ["age"]}
    for answer in (
        local.cohorts(A, B, **given),
        local.cohorts(A, B, linear=True, **given),
        local.norm(entry=1, **given),
        local.nearest(entry=1, **given),
        local.outliers(**given),
    ):
        assert is_in_doubt(answer, "age at z"), answer.summary
    assert not is_in_doubt(local.cohorts(A, B, sites=["x", "y"], **given))


def test_clean_ages_give_no_finding_and_no_doubt():
    answer = aged(lambda k, age: age).cohorts(A, B, covariates=["age"])
    assert (answer.pvalue > 0.05, answer.warnings) == (True, [])


def test_cohorts_that_barely_overlap_in_a_covariate_are_in_doubt():
    study = [
        changed(entry, group="ab"[k < 30], age=(k if k < 30 else k - 3) + 0.5 * (k < 30))
        for k, entry in enumerate(subjects("e", range(60)))
    ]
    assert is_in_doubt(LocalCollection(study).cohorts(A, B, covariates=["age"]), "overlap in age")


def test_other_systems_do_not_push_the_real_blocks_out():
    real = subjects("a", range(20), 0.5, group="a") + subjects("b", range(20, 40), group="b")
    names = np.repeat([f"S{k:02}" for k in range(32)], 4)
    foreign = [
        nethash.Entry(
            name=str(k),
            metadata={"group": "ab"[k % 2]},
            hash=nethash.hash_network(network(k, systems=names), systems=names),
        )
        for k in range(44)
    ]
    local = LocalCollection(at("x", real) + at("y", foreign))
    answer = local.cohorts(A, B)
    assert (answer.pvalue < 1e-10, "led by A with B" in answer.summary) == (True, True)
    assert is_in_doubt(local.outliers(), "systems at x")


def test_a_design_past_the_limit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(design, "MOST_CELLS", 100)
    with pytest.raises(InputError, match="make 180 cells; the limit is 100"):
        LocalCollection(SCANNERS).cohorts(A, B, covariates=["age"])


def test_a_scan_with_shuffled_regions_is_never_called_usual():
    local = LocalCollection(subjects("e", range(40)))
    for seed in range(100, 105):
        answer = local.norm(shuffled(seed))
        assert (answer.looks_failed, "shuffled" in answer.summary) == (True, True)
        assert "systems-look-shuffled" in codes(answer.warnings)
        assert is_in_doubt(local.nearest(shuffled(seed)), "shuffled")
    assert not any(local.norm(profiled(seed)).looks_failed for seed in range(100, 110))


def test_failed_scans_come_first_and_whole_with_their_reasons():
    faint = nethash.hash_network(network(98) * 0.01, systems=SYSTEMS)
    spoilt = {"faint": faint} | {f"shuffled {seed}": shuffled(seed) for seed in range(100, 104)}
    study = subjects("e", range(110, 170)) + [
        nethash.Entry(name=n, hash=h) for n, h in spoilt.items()
    ]
    answer = LocalCollection(study).outliers(limit=2)
    reasons = {entry.name: entry.reason for entry in answer.entries}
    assert (answer.failed, reasons.keys()) == (5, spoilt.keys())
    assert reasons["faint"].endswith("below usual in Log density")
    assert all(reasons.values())
    longer = LocalCollection(study).outliers(limit=7).to_frame()
    assert (
        longer.looks_failed.tolist() == longer.reason.notna().tolist() == [True] * 5 + [False] * 2
    )


def test_a_whole_site_in_the_wrong_order_is_named():
    wrong = [
        {"name": str(k), "site": "w", "metadata": {"group": "ab"[k % 2]}, "hash": shuffled(k)}
        for k in range(100, 112)
    ]
    local = LocalCollection(SCANNERS + wrong)
    assert is_in_doubt(local.cohorts(A, B), "at w look shuffled")
    assert [batch.failed for batch in local.outliers().batches if batch.batch == "w"] == [12]


def test_a_noisy_scanner_is_judged_by_its_own_spread():
    def study(factor):
        noisy = [{"name": "n", "site": "y", "hash": spread_out(k, factor)} for k in range(200, 260)]
        return LocalCollection(noisy + at("x", subjects("e", range(150))))

    local = study(1.25)
    assert np.mean([local.norm(entry=k).pvalue <= 0.05 for k in range(1, 61)]) <= 0.1
    assert "batch-varies" not in codes(study(1).outliers().warnings)
    wild = study(2)
    assert is_in_doubt(wild.outliers(), "storing site y vary far more")
    assert (is_in_doubt(wild.norm(entry=1)), is_in_doubt(wild.norm(entry=61))) == (True, False)
