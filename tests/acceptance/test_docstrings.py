"""Every public function explains itself, with an example that runs as printed."""

import doctest
import functools
import inspect

import numpy as np
import pytest

import nethash
from tests.support.networks import as_csv, hashed
from tests.support.provider import open_in_browser, running_provider, settings_for
from tests.support.routes import unreachable_card
from tests.support.servers import ADMIN_KEY, copy_of_database
from tests.support.surface import INTERNAL

CLASSES = nethash.Client, nethash.HashIndex, nethash.LocalCollection
GROUPS = {"control": "SmoothGraphon-3", "patient": "BlockModel-2"}


def public_functions():
    for name in nethash.__all__:
        value = getattr(nethash, name)
        if inspect.isfunction(value) or value in CLASSES:
            yield name, value
        for method, function in inspect.getmembers(value, inspect.isfunction):
            if value in CLASSES and not method.startswith(INTERNAL) and method != "close":
                yield f"{name}.{method}", function


FUNCTIONS = dict(public_functions())


def study():
    """The examples' `entries`: controls and patients in turn."""
    made = []
    for k in range(40):
        group = list(GROUPS)[k % 2]
        metadata = {"group": group, "age": 20 + (11 + 7 * k) % 50, "sex": "FFMM"[k % 4]}
        hash = hashed(k, GROUPS[group], 200)
        made.append(nethash.Entry(name=f"sub-{k + 1:02}", metadata=metadata, hash=hash))
    return made


def store_study(service):
    service.admin.create_collection("study")
    service.admin.add_entries("study", study())
    service.join("north", "study")
    cohorts = {"group": "patient"}, {"group": "control"}
    service.admin.create_study("study", "first", "To compare the groups.", *cohorts)


@functools.cache
def scan(seed):
    return as_csv(nethash.simulate("Flat", 100, weighted=True, seed=seed))


@pytest.fixture
def scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scans").mkdir()
    for k in (1, 2):
        (tmp_path / f"scans/sub-0{k}.csv").write_bytes(scan(k))
    (tmp_path / "scans/subjects.csv").write_text("id,group,age\n01,control,31\n02,patient,38\n")


@pytest.fixture(scope="module")
def issuer():
    with running_provider() as provider:
        yield provider.issuer


@pytest.mark.parametrize("name", FUNCTIONS)
def test_its_example_runs(name, scans, start_service, tmp_path, monkeypatch, issuer):
    names = {"nethash": nethash, "np": np, "entries": study()}
    if name.startswith("Client"):
        service = start_service(
            copy_of_database(tmp_path / "db", store_study), providers=settings_for(issuer)
        )
        names |= {"client": service.admin, "open_in_browser": open_in_browser}
        if "peer" in name:
            service.admin.add_peers("study", [card := unreachable_card("harbour")])
            names["card"] = card
        monkeypatch.setenv("NETHASH_URL", service.url)
        monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(FUNCTIONS[name]), names, name, None, 0
    )
    report = []
    outcome = doctest.DocTestRunner().run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


def test_every_type_has_a_docstring():
    types = [value for name in nethash.__all__ if inspect.isclass(value := getattr(nethash, name))]
    assert [kind.__name__ for kind in types if not kind.__doc__] == []
