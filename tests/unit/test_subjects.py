"""`nearest`, `norm` and `outliers`."""

import gc
import json
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nethash
from nethash import InputError, LocalCollection
from nethash.questions.fitting import reference
from nethash.questions.nearest import NEAREST
from tests.support.networks import EXPECTED, assert_close, codes, entries, hashed
from tests.support.subjects import SYSTEMS, changed, features, network, profiled, subjects

RIGHT = json.loads((EXPECTED / "subjects.json").read_text())
STUDY = (
    subjects("c", range(16), scanner="x", group="control")
    + subjects("c", range(16, 30), 0.1, scanner="y", group="control")
    + subjects("p", range(30, 40), 0.6, scanner="x", group="patient")
)
ADJUSTED = {"batch": "scanner", "covariates": ["age", "sex"]}
LINES = ADJUSTED | {"linear": True}


def similarities(answer):
    return {entry.name: entry.similarity for entry in answer.nearest}


def test_matches_the_expected_answers(monkeypatch):
    local = LocalCollection(EXPECTED / "subjects.jsonl")
    nearest = local.nearest(entry=1, batch="scanner", covariates=[], reference={}, limit=47)
    assert_close(similarities(nearest), RIGHT["nearest"]["similarity"])
    assert list(similarities(nearest).values()) == sorted(similarities(nearest).values())[::-1]
    options = {name: RIGHT["norm"][name] for name in ("reference", "batch", "covariates")}
    norm = local.norm(entry=4, linear=True, **options)
    assert norm.reference_size == 24
    assert_close({name: f.z for name, f in norm.features.items()}, RIGHT["norm"]["z"])

    right = json.loads((EXPECTED / "studies.json").read_text())
    options = {name: right["all of these take"][name] for name in ("batch", "person", "covariates")}
    repeated = LocalCollection(EXPECTED / "studies.jsonl")
    # The expected figure evens every batch only in part, and this subject's batch varies more.
    in_part = right["norm of x00-1 beside the controls"]
    assert repeated.norm(entry=1, **options).pvalue > in_part
    monkeypatch.setattr("nethash.inference.subjects.mistakes._SUGGESTIVE", 0)
    assert repeated.norm(entry=1, **options).pvalue == in_part


def plain_fit(study, reference, stored=True):
    """Everyone's whitened residuals, by one statsmodels fit per feature."""
    table = pd.DataFrame([entry.metadata for entry in study]).assign(apart=1 - reference)
    z = pd.DataFrame([features(entry.hash) for entry in study], dtype=float)
    fitted, noise = pd.Series(stored, z.index), z.copy()
    for name in z:
        rows, usual = fitted & z[name].notna(), reference & z[name].notna()
        centred = z[name] - table.scanner.map(z[name][usual].groupby(table.scanner).median())
        table["y"] = (centred / (1.4826 * centred[usual].abs().median())).clip(-6, 6)
        terms = "scanner + age + sex" if reference.all() else "scanner + age + sex + apart"
        model = smf.ols(f"y ~ {terms}", table[rows]).fit()
        residuals, shift = table.y - model.predict(table), model.params.get("apart", 0)
        residuals[rows] /= np.sqrt(1 - model.get_influence().hat_matrix_diag)
        size = np.sqrt((residuals[rows] ** 2).mean())
        most = 3 * size * model.bse.get("apart", 0) / np.sqrt(model.scale)
        by_chance = table.apart * np.clip(shift, -most, most)
        centre = by_chance[rows].mean()
        z[name] = ((residuals + table.apart * shift).fillna(0) - centre) / size
        noise[name] = (residuals + by_chance - centre) / size
    noise = noise[fitted].fillna(0)
    covariance = 0.7 * noise.T @ noise / len(noise) + 0.3 * np.eye(z.shape[1])
    variances, directions = np.linalg.eigh(covariance)
    return z.to_numpy() @ directions / np.sqrt(variances)


def test_a_reference_missing_features_and_a_new_subject_follow_the_method():
    study = list(STUDY)
    study[3] = study[3].model_copy(update={"hash": profiled(3, systems="ABD")})
    study[20] = study[20].model_copy(update={"hash": nethash.hash_network(network(20))})
    study[7] = study[7].model_copy(
        update={"hash": nethash.hash_network(network(7) * 1e3, systems=SYSTEMS)}
    )
    *stored, new = study
    comparable = [e.model_copy(update={"hash": without_d(e.hash)}) for e in study]
    controls = pd.Series([entry.metadata["group"] == "control" for entry in study])
    white = plain_fit(comparable, controls, stored=[entry is not new for entry in study])
    cosines = (
        white[:-1] @ white[-1] / np.linalg.norm(white[:-1], axis=1) / np.linalg.norm(white[-1])
    )
    answer = LocalCollection(stored).nearest(
        new.hash, metadata=new.metadata, reference={"group": "control"}, limit=99, **LINES
    )
    assert_close(
        similarities(answer), {e.name: float(c) for e, c in zip(stored, cosines, strict=True)}
    )
    first = next(entry for entry in stored if entry.name == answer.nearest[0].name)
    assert answer.nearest[0].pvalue == nethash.compare(new.hash, first.hash).pvalue

    scores = np.square(plain_fit(comparable, pd.Series([True] * 40))).sum(axis=1)
    logs = pd.Series(np.log(scores))
    by_scanner = logs.groupby([entry.metadata["scanner"] for entry in study])
    sizes = by_scanner.transform("size")
    chances = by_scanner.transform(
        lambda own: stats.mannwhitneyu(own, logs.drop(own.index), alternative="greater").pvalue
    )
    trust = np.where(chances < 0.1, 1, sizes / (sizes + 10))
    scores *= np.exp((logs.median() - by_scanner.transform("median")) * trust)
    ranked = LocalCollection(study).outliers(limit=99, **LINES).entries
    assert_close(
        {e.name: e.score for e in ranked},
        {e.name: float(s) for e, s in zip(study, scores, strict=True)},
    )
    assert sorted(entry.pvalue for entry in ranked) == [k / 40 for k in range(1, 41)]


def without_d(hash):
    """With its system D called C and left null, since nobody else has D."""
    if not hash.profile or "D" not in hash.profile.systems:
        return hash
    blocks = [
        None if "D" in name else value for name, value in features(hash).items() if ":" in name
    ]
    profile = hash.profile.model_copy(update={"systems": tuple("ABC"), "blocks": blocks})
    return hash.model_copy(update={"profile": profile})


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1, 300]))
def test_node_order_weight_scale_and_entry_order_change_nothing(seed, scale):
    rng = np.random.default_rng(seed)

    def answers(study):
        local, at = LocalCollection(study), 1 + [e.name for e in study].index("0")
        norm = local.norm(entry=at, **ADJUSTED)
        cohorts = local.cohorts({"group": 0}, {"group": 1}, **ADJUSTED)
        return [
            similarities(local.nearest(entry=at, **ADJUSTED)),
            [norm.pvalue, {name: [f.z, f.centile] for name, f in norm.features.items()}],
            {e.name: [e.score, e.pvalue] for e in local.outliers(**ADJUSTED).entries},
            cohorts.features,
        ]

    plain, moved = [], []
    for k in range(26):
        metadata = {
            "scanner": "xyz"[k % 2 if k > 2 else 2],
            "age": rng.uniform(20, 60),
            "sex": "FM"[k % 3 > 0],
            "group": k // 13,
        }
        matrix, order = network(seed + k), rng.permutation(24)
        plain.append(
            nethash.Entry(
                name=str(k), metadata=metadata, hash=nethash.hash_network(matrix, systems=SYSTEMS)
            )
        )
        hash = nethash.hash_network(scale * matrix[order][:, order], systems=SYSTEMS[order])
        moved.append(plain[-1].model_copy(update={"hash": hash}))
    assert_close(answers([moved[k] for k in rng.permutation(26)]), answers(plain), 1e-7)


def test_norm_is_exact_on_exchangeable_data_whatever_the_model():
    """Each entry in turn is the new subject, so the p-values must be all the ranks."""
    heavy_tailed = [
        nethash.hash_network(network(k) ** (1 + k % 7 * 0.4), systems=SYSTEMS) for k in range(40)
    ]
    study = [e.model_copy(update={"hash": h}) for e, h in zip(STUDY, heavy_tailed, strict=True)]
    study[:2] = [changed(entry, scanner="rare") for entry in study[:2]]
    pvalues = [
        LocalCollection(study[:k] + study[k + 1 :])
        .norm(entry.hash, metadata=entry.metadata, reference={}, **ADJUSTED)
        .pvalue
        for k, entry in enumerate(study)
    ]
    assert sorted(pvalues) == [rank / 40 for rank in range(1, 41)]
    assert pvalues == [
        LocalCollection(study).norm(entry=k, reference={}, **ADJUSTED).pvalue for k in range(1, 41)
    ]


def test_norm_holds_its_level_given_batch_and_age():
    rng, pvalues = np.random.default_rng(0), []
    pools = [
        [profiled(seed, shift) for seed in range(start, start + 200)]
        for start, shift in ((0, 0), (200, 0.5))
    ]
    for _ in range(400):
        scanners = rng.integers(2, size=40).tolist()
        *stored, new = (
            {
                "name": "e",
                "metadata": {"scanner": s, "age": rng.uniform(20, 60)},
                "hash": pools[s][k],
            }
            for s, k in zip(scanners, rng.choice(200, 40, replace=False), strict=True)
        )
        options = {"metadata": new["metadata"], "batch": "scanner", "covariates": ["age"]}
        pvalues.append(LocalCollection(stored).norm(new["hash"], **options).pvalue)
    for level in (0.05, 0.25):
        assert abs(np.mean(np.array(pvalues) <= level) - level) < 3 * np.sqrt(
            level * (1 - level) / 400
        )


def test_a_filter_narrows_the_list_and_not_the_fit_and_by_tallies():
    local, options = (
        LocalCollection(STUDY),
        {"entry": 40, "reference": {"group": "control"}, **ADJUSTED},
    )
    everything = similarities(local.nearest(limit=99, **options))
    narrowed = local.nearest(filter={"scanner": "y"}, **options)
    assert (narrowed.searched, similarities(narrowed).items() <= everything.items()) == (14, True)
    answer = local.nearest(by="group", limit=4, **options)
    assert [dict(tally) for tally in answer.make_up] == [
        {"value": "patient", "count": 4, "share": 1, "base_rate": 9 / 39},
        {"value": "control", "count": 0, "share": 0, "base_rate": 30 / 39},
    ]
    assert "4 have group patient: 100%, against 23% of all" in answer.summary
    assert local.nearest(filter={"scanner": "z"}, **options).nearest == []


def test_query_tallies_all_its_matches_and_warns_when_nearly_all_match():
    local = LocalCollection(
        entries("a", range(25), g=1.0) + entries("b", range(25), "BlockModel-2", g=2)
    )
    answer = local.query(hashed(99), by="g", limit=1)
    assert sum(tally.count for tally in answer.make_up) == answer.matched
    assert (repr(answer.make_up[0].value), answer.make_up[0].base_rate) == ("1", 0.5)
    assert "nearly-all-match" not in codes(answer.warnings)
    alike = local.query(hashed(99), filter={"g": 1}, alpha=0.001)
    assert "nearly-all-match" in codes(alike.warnings)
    assert not alike.summary.startswith("In doubt")


def test_failed_scans_are_told_from_the_merely_last():
    dead = network(99) * np.outer(SYSTEMS != "C", SYSTEMS != "C")
    usual = subjects("u", range(40, 70))
    local = LocalCollection(usual)
    sound = [
        LocalCollection(map(profiled, range(start, start + 40))) for start in range(0, 400, 40)
    ]
    assert sum(entry.looks_failed for study in sound for entry in study.outliers().entries) <= 2
    failed = nethash.Entry(name="dead", hash=nethash.hash_network(dead, systems=SYSTEMS))
    norm = local.norm(failed.hash)
    assert (norm.pvalue, norm.looks_failed, norm.features["C:C"].centile) == (1 / 31, True, 0)
    first, second = LocalCollection([*usual, failed]).outliers(limit=2).entries
    assert (first.name, first.looks_failed, second.looks_failed, len(first.features)) == (
        "dead",
        True,
        False,
        3,
    )


def test_what_weakens_an_answer_is_said():
    def warned(study, **options):
        return codes(LocalCollection(study).nearest(entry=1, **options).warnings)

    bare = [
        e.model_copy(update={"hash": nethash.hash_network(network(k))}) for k, e in enumerate(STUDY)
    ]
    assert warned(STUDY, **ADJUSTED) == set()
    assert warned(bare, by_shape=False) == {"few-features"}
    assert warned(STUDY[:30] + bare[30:], reference={}) == {"uneven-features"}
    assert warned([*STUDY[:-1], changed(STUDY[-1], scanner="z")], batch="scanner") == {
        "small-batch"
    }
    unknown = [*STUDY[:-2], changed(STUDY[-2], age="unknown"), changed(STUDY[-1], sex=None)]
    answer = LocalCollection(unknown).nearest(entry=1, **ADJUSTED)
    assert (answer.searched, answer.warnings[0].message) == (
        37,
        "2 entries left out, having no usable age, sex.",
    )


def test_a_category_of_one_does_not_hide_its_entry():
    odd = nethash.Entry(name="odd", metadata={"sex": "X"}, hash=profiled(99, 3))
    assert LocalCollection([*STUDY, odd]).outliers(covariates=["sex"]).entries[0].name == "odd"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"entry": 1, "reference": {"group": "patient"}},
            "10 entries that you may see; a fit needs 20",
        ),
        ({"entry": 1, "reference": {"grop": "control"}}, "no.* field grop|field grop"),
        ({"entry": 1, "batch": "site"}, "field 'site'"),
        ({"entry": 1, "covariates": ["iq"]}, "field 'iq'"),
        ({"entry": 1, "metadata": {"age": 3}}, "its own metadata"),
        ({"hash": profiled(99), "covariates": ["age"]}, "subject has no age"),
        (
            {"hash": profiled(99), "covariates": ["age"], "metadata": {"age": "old"}},
            "must be a number",
        ),
        (
            {"hash": profiled(99), "covariates": ["sex"], "metadata": {"sex": "f"}},
            "They have: F, M",
        ),
    ],
)
def test_a_question_that_cannot_be_answered_names_its_cause(options, words):
    for question in (LocalCollection(STUDY).nearest, LocalCollection(STUDY).norm):
        with pytest.raises(InputError, match=words):
            question(**options)


def test_identical_entries_have_nothing_to_fit():
    with pytest.raises(InputError, match="has 1 distinct scan"):
        LocalCollection([profiled(0)] * 20).outliers()


def test_a_large_reference_is_sampled_and_keeps_its_small_batches(monkeypatch):
    study = subjects("a", range(300), scanner="x") + subjects(
        "b", range(300, 306), 0.5, scanner="y"
    )
    whole = LocalCollection(study).nearest(entry=1, batch="scanner", limit=400)
    monkeypatch.setattr(reference, "LARGEST_FIT", 150)
    monkeypatch.setattr(reference, "KEPT_PER_BATCH", 10)
    monkeypatch.setattr(reference, "ROWS_AT_ONCE", 64)
    sampled = LocalCollection(study).nearest(entry=1, batch="scanner", limit=400)
    assert (120 < sampled.reference_size < 190, sampled.searched, sampled.warnings) == (
        True,
        305,
        [],
    )
    pairs = [(value, similarities(sampled)[name]) for name, value in similarities(whole).items()]
    assert np.corrcoef(np.transpose(pairs))[0, 1] > 0.97


def test_a_fit_is_freed_with_its_entries_and_without_the_collector():
    local = LocalCollection(STUDY)
    local.nearest(entry=1)
    looking = replace(NEAREST, function=lambda scope, _: weakref.ref(scope.records.fits))
    fits = local._backend.ask(looking, entry=1)
    gc.disable()
    try:
        del local
        assert fits() is None
    finally:
        gc.enable()
