"""What `norm` and `nearest` rest on and allow for when a request does not say."""

import numpy as np
import pytest

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import codes
from tests.support.subjects import SYSTEMS, changed, network, profiled, subjects


def aged(seeds):
    """One block grows with age."""
    entries = subjects("s", seeds)
    return [
        entry.model_copy(update={"hash": profiled(seed, (entry.metadata["age"] - 20) / 50)})
        for seed, entry in zip(seeds, entries, strict=True)
    ]


def clinic_and_hospital(controls="control", count=40, field="group"):
    return [
        *subjects("c", range(30), 0.6, site="clinic", **{field: "patient"}),
        *subjects("w", range(100, 100 + count), site="hospital", **{field: controls}),
        *subjects("p", range(200, 210), 0.6, site="hospital", **{field: "patient"}),
    ]


def covariates(answer):
    return answer.methods.options.get("covariates")


def test_age_and_sex_are_allowed_for_unless_the_list_is_empty():
    local, child = LocalCollection(aged(range(60))), {"age": 21, "sex": "F"}
    looks_old = profiled(999, 0.7)
    answer = local.norm(looks_old, metadata=child)
    assert answer == local.norm(looks_old, metadata=child, covariates=["age", "sex"])
    assert answer.summary.endswith("It allows for age and sex.")
    assert answer.pvalue <= 0.05 < local.norm(looks_old, metadata=child, covariates=[]).pvalue

    def gap_in_age(**options):
        near = [local.nearest(entry=f"s{k}", limit=3, **options).nearest for k in range(60)]
        ages = [[entry.metadata["age"] for entry in each] for each in near]
        return np.abs(np.array(ages).T - [20 + k * 7 % 41 for k in range(60)]).mean()

    assert gap_in_age(covariates=[]) + 2 < gap_in_age()
    assert "It allows for age and sex." in local.nearest(entry=1).summary
    assert covariates(local.nearest(entry=1, by_shape=True)) is None


@pytest.mark.parametrize(
    ("metadata", "used", "ignored"),
    [
        ({}, [], []),
        ({"age": 30}, ["age"], []),
        ({"age": "89+", "sex": "F"}, ["sex"], ["age"]),
        ({"Age": 30, "sex": "other"}, [], ["Age", "sex"]),
    ],
)
def test_a_value_that_cannot_be_used_is_named_and_refuses_nothing(metadata, used, ignored):
    local = LocalCollection(subjects("s", range(30)))
    for ask in (local.norm, local.nearest):
        answer = ask(profiled(99), metadata=metadata)
        assert covariates(answer) == used
        assert [field for note in answer.warnings for field in note.values["fields"]] == ignored


@pytest.mark.parametrize(
    ("people", "lacking", "used"), [(40, 4, ["age", "sex"]), (40, 5, ["sex"]), (20, 1, ["sex"])]
)
def test_a_field_that_too_many_lack_is_skipped(people, lacking, used):
    entries = subjects("s", range(people))
    entries[-lacking:] = [changed(entry, age=None) for entry in entries[-lacking:]]
    assert covariates(LocalCollection(entries).norm(entry=1)) == used


@pytest.mark.parametrize(
    ("field", "controls"), [("group", "control"), ("Diagnosis", "HC"), ("DX_GROUP", "Healthy")]
)
def test_a_clinic_of_patients_keeps_its_disease(field, controls):
    local = LocalCollection(clinic_and_hospital(controls, field=field))

    def flagged(**options):
        return sum(local.norm(entry=k, **options).pvalue <= 0.05 for k in range(1, 31))

    assert flagged() >= 27
    assert flagged(reference={}) <= 4
    answer = local.nearest(entry=1, limit=10)
    assert answer.methods.options["reference"] == {field: controls}
    assert "The reference is the entries with" in answer.summary
    assert {entry.metadata[field] for entry in answer.nearest} == {"patient"}


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (lambda: clinic_and_hospital("arm 2"), "no controls are known"),
        (lambda: clinic_and_hospital(count=12), "12 controls are too few"),
        (lambda: clinic_and_hospital()[:30] + subjects("x", range(50, 70), site="x"), "no contr"),
    ],
)
def test_a_batch_of_one_group_is_refused_without_controls(entries, cause):
    local = LocalCollection(entries())
    for ask in (local.norm, local.nearest):
        with pytest.raises(InputError, match=f"clinic have one group, and {cause}.*reference"):
            ask(entry=1)
        assert ask(entry=1, reference={}).reference_size >= 49
    assert local.nearest(entry=1, by_shape=True).nearest
    assert local.outliers().tested == len(local)


@pytest.mark.parametrize("sites", [1, 2])
def test_the_nearest_favour_no_made_up_group(sites):
    """A fit on the controls alone made three quarters of them patients."""
    rng, shares = np.random.default_rng(sites), []
    people = [
        entry.model_copy(update={"hash": profiled(seed, systems="ABCDEFGH")})
        for seed, entry in enumerate(subjects("s", range(48)))
    ]
    for _ in range(8):
        local = LocalCollection(
            changed(people[k], group=("control", "patient")[n % 2], site=n // 2 % sites)
            for n, k in enumerate(rng.permutation(48).tolist())
        )
        lists = [local.nearest(entry=k, limit=8).nearest for k in range(1, 49)]
        shares += [entry.metadata["group"] == "patient" for each in lists for entry in each]
    assert np.mean(shares) == pytest.approx(0.5, abs=0.04)


def test_two_diseases_are_told_apart():
    study = subjects("c", range(30), group="control")
    study += subjects("a", range(30, 50), 0.4, group="a")
    study += subjects("b", range(50, 70), -0.4, group="b")
    local = LocalCollection(study)
    is_same = [
        other.metadata["group"] == patient.metadata["group"]
        for patient in study[30:]
        for other in local.nearest(entry=patient.name, limit=10).nearest
    ]
    assert np.mean(is_same) > 0.95, np.mean(is_same)


def test_a_patient_far_from_the_controls_is_unusual_and_no_failed_scan():
    ill = subjects("p", range(30, 60), 1, group="patient")
    local = LocalCollection(subjects("c", range(30), group="control") + ill)
    patient = local.norm(profiled(99, 1))
    assert (patient.pvalue <= 0.05, patient.looks_failed) == (True, False)
    assert local.norm(nethash.hash_network(network(99) * 1e3, systems=SYSTEMS)).looks_failed


def test_everyone_is_the_reference_where_no_batch_stands_out():
    few_controls = clinic_and_hospital(count=12)[30:]
    assert LocalCollection(few_controls).norm(entry=1).reference_size == 21
    patients = [changed(entry, group="patient") for entry in clinic_and_hospital()]
    assert LocalCollection(patients).norm(entry=1).reference_size == 79


def test_controls_are_declared_as_a_level(tmp_path):
    (path := tmp_path / "fields.csv").write_text("field,type,levels,controls\narm,category,1|2,2\n")
    assert nethash.read_fields(path)["arm"].controls == "2"
    assert "controls" not in nethash.DeclaredField(type="category").model_dump()
    arm = {"type": "category", "levels": [1, 2], "controls": 2}
    for fields, fault in (
        ({"arm": arm | {"controls": 3}}, "must be a level"),
        ({"arm": arm, "other": arm}, "only one field"),
        ({"age": {"type": "number", "controls": 2}}, "only a category"),
    ):
        with pytest.raises(InputError, match=fault):
            nethash.read_fields(fields)


def test_a_site_with_twice_the_spread_is_no_more_often_unusual():
    def scan(seed, spread):
        usual = 4 * (1 + (SYSTEMS[:, None] == SYSTEMS))
        return nethash.hash_network(usual + spread * network(seed), systems=SYSTEMS)

    noisy = subjects("n", range(30), site="noisy")
    noisy = [entry.model_copy(update={"hash": scan(k, 2)}) for k, entry in enumerate(noisy)]
    calm = subjects("c", range(100, 300), site="calm")
    calm = [entry.model_copy(update={"hash": scan(k, 1)}) for k, entry in enumerate(calm, 100)]
    local = LocalCollection(noisy + calm)
    answers = [local.norm(entry=k) for k in range(1, 31)]
    assert "batch-varies" in codes(answers[0].warnings)
    assert np.median([answer.pvalue for answer in answers]) == pytest.approx(0.5, abs=0.03)
    assert sum(answer.pvalue <= 0.05 for answer in answers) <= 3
