"""A process that builds on its earlier fit answers as one that has just started."""

import weakref

import numpy as np
import pytest

from nethash.entries import people
from nethash.questions.fitting import directions, reference
from tests.support.networks import assert_close
from tests.support.subjects import changed, subjects

OPTIONS = [{}, {"covariates": ["age", "ward"], "by": "ward"}, {"reference": {"ward": "a"}}]


def with_wards(entries, wards):
    return [changed(entry, ward=wards[k % len(wards)]) for k, entry in enumerate(entries)]


@pytest.mark.parametrize("options", OPTIONS, ids=["plain", "covariates", "reference"])
def test_after_any_writes(options, start_service, tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "LARGEST_FIT", 40)
    monkeypatch.setattr(reference, "KEPT_PER_BATCH", 1)
    fits, fit = [], reference.Residuals
    monkeypatch.setattr(reference, "Residuals", lambda *given: fits.append(1) or fit(*given))
    url, rng = f"sqlite:///{tmp_path}/db", np.random.default_rng(0)
    old, new = start_service(url), start_service(url)
    old.admin.create_collection("c")
    stored = with_wards(subjects("s", range(200)), "ab")
    ids = [receipt.id for receipt in old.admin.add_entries("c", stored).entries]
    later = iter(with_wards(subjects("t", range(200, 230)), "bbc"))
    subject, refits = ids.pop(), 0
    writes = [
        lambda: old.admin.add_entries("c", [next(later)]),
        lambda: old.admin.add_entries(
            "c", [stored[rng.integers(200)].model_copy(update={"name": f"copy{rng.random()}"})]
        ),
        lambda: old.admin.delete_entry("c", ids.pop(rng.integers(len(ids)))),
        lambda: old.admin.update_entry("c", ids[rng.integers(len(ids))], metadata={"ward": "b"}),
        lambda: old.admin.update_entry("c", ids[rng.integers(len(ids))], metadata={"age": None}),
    ]
    for turn in range(30):
        writes[turn % len(writes)]()
        before = len(fits)
        built_on = old.admin.nearest("c", entry=subject, limit=300, **options)
        refits += len(fits) - before
        new.app.state.catalog.indexes.forget(1)
        afresh = new.admin.nearest("c", entry=subject, limit=300, **options)
        assert_close(built_on.model_dump(), afresh.model_dump())
    assert 1 < refits < 25


def test_a_write_frees_what_nothing_can_build_on(service, monkeypatch):
    made, crowding = [], []
    for module, name in ((people, "People"), (directions, "Space")):

        class Watched(getattr(module, name)):
            def __init__(self, *given):
                crowding.append(sum(type(earlier()) is type(self) for earlier in made))
                super().__init__(*given)
                made.append(weakref.ref(self))

        monkeypatch.setattr(module, name, Watched)
    service.admin.create_collection("c")
    service.admin.add_entries("c", subjects("s", range(30)))
    for entry in subjects("t", range(30, 34)):  # in so small a collection, each changes the fit
        service.admin.add_entries("c", [entry])
        service.admin.nearest("c", entry=entry.name)
    assert crowding == [0] * 8
