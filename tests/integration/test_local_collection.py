"""Python's own ways to what the command line and the service do."""

import pytest

import nethash
from nethash import InputError
from tests.support.networks import as_csv, assert_close, codes, entries, hashed, random_matrix

STORED = entries("a", range(8), g="a") + entries("=b", range(8), "BlockModel-2", g="b")


@pytest.fixture
def north(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    north, south = (service.join(site, "c", "records") for site in ("north", "south"))
    north.add_entries("c", STORED[::2])
    south.add_entries("c", STORED[1::2])
    north.closed = service.join("closed", "c", noise=None)
    return north


def test_a_local_collection_answers_as_the_service_does(north):
    stored = list(north.iter_entries("c"))
    local, both = nethash.LocalCollection(stored), ["north", "south"]
    for question, options in [
        ("query", {"entry": stored[3].id, "sites": ["south"], "smoothing": 1}),
        ("query", {"hash": hashed(50), "filter": {"h": 1}, "sites": both}),
        ("screen", {"entry": stored[0].id, "filter": {"g": ["a", "b"]}, "sites": both}),
        ("cohorts", {"a": {"g": "a"}, "b": {"g": "b"}, "strata": "@site", "sites": both}),
        ("similarity_map", {"by": "@site", "matrices": [], "sites": both}),
    ]:
        remote = getattr(north, question)("c", **options)
        assert remote.summary.endswith(".")
        assert_close(getattr(local, question)(**options), remote.model_copy(update={"sites": []}))


def test_it_takes_a_file_mappings_or_bare_hashes_and_refuses_what_it_lacks(tmp_path):
    nethash.write_hashes(tmp_path / "all", STORED)
    for given in (tmp_path / "all", [e.model_dump() for e in STORED], [e.hash for e in STORED]):
        local = nethash.LocalCollection(given)
        assert {match.id for match in local.query(entry=9).matches} == set(range(10, 17))
    for options, words in (
        ({"entry": 17}, "from 1 to 16"),
        ({"entry": 1, "sites": ["x"]}, "no sites"),
    ):
        with pytest.raises(InputError, match=words):
            local.query(**options)


def test_results_become_frames_of_plain_values(north):
    north.closed.add_entries("c", STORED)
    answer = north.query("c", STORED[9].hash)
    frame = answer.to_frame()
    assert (frame["id"].dtype.kind, frame["vshape.low"].dtype.kind) == ("i", "f")
    assert frame["name"].tolist() == [match.name for match in answer.matches]
    assert frame["name"].str.startswith("=b").all()
    assert north.screen("c", hashed(0)).to_frame()["different"].sum() == 8
    assert north.similarity_map("c").to_frame().shape == (16, 21)
    assert north.list_entries("c").to_frame()["metadata.g"].value_counts().tolist() == [8, 8]
    index = nethash.HashIndex(entry.hash for entry in STORED)
    assert index.screen(hashed(0)).to_frame()["different"].sum() == 8
    assert set(nethash.to_frame(index.query_many([hashed(0), hashed(1)]))["item"]) == {0, 1}


def test_gathering_gives_what_the_command_line_does_and_loses_nothing_in_silence(cli, tmp_path):
    folder = tmp_path / "scans"
    folder.mkdir()
    for k in range(3):
        (folder / f"sub-{k}.csv").write_bytes(as_csv(random_matrix(k) - 0.01))
    (table := folder / "subjects.csv").write_text("id,age\n0,30\n1,31\n2,32\n")
    study = nethash.gather_entries(folder, metadata=table)
    assert [e.model_dump(mode="json") for e in study] == cli(
        "hash", folder, "--metadata", table
    ).lines
    assert "negative-weights" in codes(study.notes[str(folder / "sub-1.csv")])

    (folder / "sub-1.csv").write_text("")
    with pytest.raises(InputError, match=r"sub-1\.csv: The file holds no data.*keep_going"):
        nethash.gather_entries(folder, metadata=table)
    study = nethash.gather_entries(folder, metadata=table, keep_going=True)
    assert (len(study), list(study.failures)) == (2, [str(folder / "sub-1.csv")])
