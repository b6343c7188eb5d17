"""An age of -999 or of "about 34" is not stored without a word."""

import pytest

import nethash
from nethash import InputError
from tests.support.networks import as_csv, codes, entries
from tests.support.subjects import network


def gathered(folder, column, cells, **options):
    (scans := folder / "scans").mkdir(exist_ok=True)
    for k in range(len(cells)):
        (scans / f"sub-{k}.csv").write_bytes(as_csv(network(k)))
    rows = "".join(f"sub-{k},{cell}\n" for k, cell in enumerate(cells))
    (table := folder / "table.csv").write_text(f"participant_id,{column}\n{rows}")
    found = nethash.gather_entries(scans, metadata=table, jobs=1, **options)
    return [entry.metadata.get(column) for entry in found], codes(found.warnings)


@pytest.mark.parametrize(
    ("column", "cells", "last", "note"),
    [
        ("age", [30, "89+", 41, -999], None, "missing-markers"),
        ("change", [-80, 120, -99], -99, "possible-missing-marker"),
        ("dose", [10, 20, "placebo"], "placebo", "possible-missing-marker"),
    ],
)
def test_a_table_drops_only_sure_markers(tmp_path, column, cells, last, note):
    values, notes = gathered(tmp_path, column, cells)
    assert values == [*cells[:-1], last]
    assert note in notes


@pytest.mark.parametrize("cell", ["about 34", "34y", "999"])
def test_a_table_with_a_stray_is_refused_with_a_way_on(tmp_path, cell):
    with pytest.raises(InputError, match=f"line 4 .*age '{cell}' .*`missing='{cell}'`"):
        gathered(tmp_path, "age", [30, 41, cell])
    read = nethash.ReadOptions(missing=cell)
    assert gathered(tmp_path, "age", [30, 41, cell], read=read)[0] == [30, 41, None]


def test_a_service_refuses_strays_by_what_the_sender_may_see(service):
    service.admin.create_collection("c")
    north, south = service.join("north", "c", "records"), service.join("south", "c")
    south.add_entries("c", entries("s", range(5), mmse=28))
    north.add_entries("c", entries("n", range(3), age=30))
    for age in (-999, 999, "about 34"):
        with pytest.raises(InputError, match="The age of new9 "):
            north.add_entries("c", entries("new", [9], age=age))
        with pytest.raises(InputError, match="The age of new "):
            south.upload_network("c", as_csv(network(1)), name="new", metadata={"age": age})
        with pytest.raises(InputError, match="The age of n0 "):
            north.update_entry("c", "n0", metadata={"age": age})
    assert [entry.metadata for entry in north.iter_entries("c")] == [{"age": 30}] * 3
    with pytest.raises(InputError, match="The mmse of new9 "):
        south.add_entries("c", entries("new", [9], mmse="about 24"))
    assert north.add_entries("c", entries("new", [9], mmse="about 24", age="89+")).created == 1

    service.admin.create_collection("d", fields={"score": {"type": "number", "minimum": -1000}})
    assert service.admin.add_entries("d", entries("e", [0], score=-999)).created == 1
