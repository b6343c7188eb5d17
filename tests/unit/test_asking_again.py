"""An answer's own options give it again, and a default that is spelt out changes nothing."""

import pytest

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import codes
from tests.support.studies import COHORTS
from tests.support.subjects import profiled, subjects

PATIENTS, CONTROLS = COHORTS


def entries(has_profiles=True, fields=("age", "sex"), site_of=lambda k: f"site-{k % 2}"):
    """A third are patients, most of them on the new scanner, which strengthens A with B."""
    made = []
    for k in range(48):
        is_ill = k % 3 == 0
        is_new = (k // 6 < 6) == is_ill
        (entry,) = subjects("s", [k], 0.4 * is_new)
        usual = {"age": entry.metadata["age"], "sex": "FM"[k % 5 < 2]}
        metadata = {field: usual[field] for field in fields} | {
            "group": "patient" if is_ill else "control",
            "scanner": "new" if is_new else "old",
            "score": k * 5 % 13,
        }
        hash = entry.hash.model_dump()
        if not has_profiles:
            hash = entry.hash.model_dump(exclude={"profile"}) | {"format": "nethash/1"}
        made.append({"name": entry.name, "site": site_of(k), "metadata": metadata, "hash": hash})
    return made


DESIGNS = {
    "two sites": {},
    "one site": {"site_of": lambda k: "only"},
    "a site for each cohort": {"site_of": lambda k: f"site-{k % 3 == 0}"},
    "motifs alone": {"has_profiles": False, "fields": ()},
    "motifs alone, and a site for each cohort": {
        "has_profiles": False,
        "fields": (),
        "site_of": lambda k: f"site-{k % 3 == 0}",
    },
}
QUESTIONS = {
    "cohorts": {"a": PATIENTS, "b": CONTROLS},
    "trend": {"outcome": "score"},
    "norm": {"entry": 4},
    "nearest": {"entry": 4, "by_shape": False},
    "outliers": {},
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_reported_options_give_the_same_answer(question, design):
    ask, asked = getattr(LocalCollection(entries(**DESIGNS[design])), question), QUESTIONS[question]
    first = ask(**asked)
    assert ask(**asked | first.methods.options) == first
    # Each alone is a default that is spelt out. These two mean nothing without another.
    for name in first.methods.options.keys() - {"covariate_types", "method"}:
        assert ask(**asked | {name: first.methods.options[name]}) == first, name


@pytest.mark.parametrize(
    ("question", "options"),
    [
        *((question, {"covariates": []}) for question in QUESTIONS),
        ("norm", {"reference": {}}),
        ("nearest", {"reference": {}}),
        ("trend", {"scanners": []}),
        ("cohorts", {"scanners": []}),
        ("cohorts", {"strata": "sex"}),
        ("cohorts", {"method": "subjects"}),
        ("cohorts", {"method": "pooled"}),
    ],
)
def test_the_reported_options_keep_what_was_chosen(question, options):
    ask, asked = getattr(LocalCollection(entries()), question), QUESTIONS[question]
    first = ask(**asked, **options)
    assert ask(**asked | first.methods.options) == first


@pytest.mark.parametrize("has_profiles", [True, False])
def test_the_default_batch_is_the_same_by_name(has_profiles):
    local = LocalCollection(entries(has_profiles, fields=()))
    assert local.cohorts(*COHORTS, batch="@site", covariates=[]) == local.cohorts(
        *COHORTS, covariates=[]
    )


def test_a_scanner_fakes_no_finding_when_batch_and_covariates_are_named():
    local, named = LocalCollection(entries()), {"batch": "@site", "covariates": ["age"]}
    assert local.cohorts(*COHORTS, **named).features["A:B"].pvalue > 0.05
    unsplit = local.cohorts(*COHORTS, **named, scanners=[])
    assert unsplit.features["A:B"].pvalue < 0.05
    assert local.trend("score", **named).methods.options["scanners"] == ["scanner"]
    with pytest.raises(InputError, match="vendor"):
        local.trend("score", scanners=["vendor"])
    with pytest.raises(InputError, match="not named like a scanner"):
        local.trend("score", scanners=["sex"])
    with pytest.raises(InputError, match="scanners need the adjusted method"):
        local.cohorts(*COHORTS, method="pooled", scanners=["scanner"])


def test_cohorts_that_share_no_site_are_in_doubt_however_they_are_asked():
    local = LocalCollection(entries(**DESIGNS["a site for each cohort"]))
    for options in ({}, {"method": "adjusted"}, {"feature": "A:B"}, {"covariates": ["age"]}):
        answer = local.cohorts(*COHORTS, **options)
        assert answer.summary.startswith("In doubt")
        assert "batch-confounded" in codes(answer.warnings)


def test_the_cohorts_own_field_gives_way_to_the_default_batch():
    local = LocalCollection(entries())
    answer = local.cohorts(*COHORTS, batch="group")
    assert "batch-is-grouping" in codes(answer.warnings)
    assert answer.features == local.cohorts(*COHORTS).features


def test_scanners_too_small_for_welchs_test_leave_the_sites_as_strata():
    small = entries(**DESIGNS["motifs alone"])[:18]
    for k, entry in enumerate(small):
        entry["metadata"]["scanner"] = f"make {k // 6}"  # each has one patient at each site
    answer = LocalCollection(small).cohorts(*COHORTS)
    assert (answer.methods.options["strata"], answer.a.size, answer.b.size) == ("@site", 6, 12)


def test_a_patient_is_no_failed_scan_when_the_controls_are_named():
    ill = subjects("p", range(30, 60), 1, group="patient")
    local = LocalCollection(subjects("c", range(30), group="control") + ill)
    for reference in (None, CONTROLS, {"group": ["control"]}):
        assert not local.norm(profiled(99, 1), reference=reference).looks_failed


def test_a_service_gives_the_same_answer_again(service):
    service.admin.create_collection("c")
    for site in ("site-0", "site-1"):
        own = [entry for entry in entries() if entry.pop("site") == site]
        service.join(site, "c", "records").add_entries("c", [nethash.Entry(**e) for e in own])
    for question, asked in QUESTIONS.items():
        asked = asked | {"entry": "s3"} if "entry" in asked else asked
        first = getattr(service.admin, question)("c", **asked)
        assert getattr(service.admin, question)("c", **asked | first.methods.options) == first


def test_the_command_line_can_leave_the_scanners_out(cli, tmp_path):
    scans = [
        nethash.Entry(name=e["name"], metadata=e["metadata"], hash=e["hash"]) for e in entries()
    ]
    nethash.write_hashes(file := tmp_path / "hashes", scans)
    command = "trend", "--against", file, "--outcome", "score", "--batch", "group"
    assert "scanner" in cli(*command).out.partition("\n")[0]
    assert "scanner" not in cli(*command, "--scanners", "none").out.partition("\n")[0]
