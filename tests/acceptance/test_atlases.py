"""Built-in atlases work by name, are recognised, and are not used in the wrong order."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nethash
from nethash.networks.systems import known
from tests.support.networks import as_csv
from tests.support.servers import ADMIN_KEY


def scan(atlas, seed=0, shift=0.0, within=1.0):
    """`shift` strengthens the connections between Default and Visual."""
    rng, systems = np.random.default_rng(seed), np.array(nethash.read_atlas(atlas).regions)
    upper = np.triu(rng.gamma(4, 0.25, (len(systems),) * 2), 1)
    between = np.outer(systems == "Default", systems == "Visual")
    same = systems[:, None] == systems
    return (upper + upper.T) * (1 + within * same + shift * (between | between.T))


def write_scans(folder, atlas, seeds, name="sub-{}.csv", shifts=(0.0,)):
    Path(folder).mkdir(exist_ok=True)
    for seed in seeds:
        matrix = scan(atlas, seed, shifts[seed % len(shifts)])
        Path(folder, name.format(seed)).write_bytes(as_csv(matrix.round(3)))


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def service(start_service, tmp_path, monkeypatch, cli):
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    cli("collections", "create", "c", "--systems", "standard")
    return service


def test_every_atlas_has_its_size_and_standard_systems(cli):
    listing = cli("atlases", "known").out
    for name in known.known_names():
        atlas, rows = nethash.read_atlas(name.upper()), pd.read_csv(known.FOLDER / f"{name}.csv")
        assert (len(atlas.regions), name in listing) == (known.size_of(name), True)
        assert set(atlas.systems) <= set(known.STANDARD_SYSTEMS)
        if len(rows) < 200:
            matrix = scan(name)
            by_list = nethash.hash_network(matrix, systems=rows["system"].tolist())
            assert nethash.hash_network(matrix, systems=name) == by_list


def test_a_file_wins_and_a_name_of_two_orders_is_refused():
    Path("aal90").write_text("system\nA\nA\nB\nB\n")
    Path("aal116").mkdir()
    assert [len(nethash.read_atlas(name).regions) for name in ("aal90", "aal116")] == [4, 116]
    for name, choices in (
        ("schaefer100", "schaefer100_7.*schaefer100_17"),
        ("Glasser", "_lr.*_rl"),
    ):
        with pytest.raises(nethash.InputError, match=choices):
            nethash.read_atlas(name)


@pytest.mark.parametrize("atlas", ["aal90", "schaefer100_7", "schaefer100_17", "glasser360_rl"])
def test_labels_show_the_atlas_in_any_order(cli, atlas):
    names, matrix = nethash.read_atlas(atlas).labels["name"], scan(atlas)
    order = np.random.default_rng(0).permutation(len(names))
    pd.DataFrame(matrix, names, names).iloc[order, order].to_csv("a.csv")
    ran = cli("hash", "a.csv", "--systems", "auto")
    assert ran.json["profile"]["blocks"] == pytest.approx(
        nethash.hash_network(matrix, systems=atlas).profile.blocks
    )
    assert f"labels are those of {atlas.removesuffix('_rl')}" in ran.err
    unasked = cli("hash", "a.csv")
    assert ("profile" in unasked.json, "add --systems" in unasked.err) == (False, True)


def test_labels_that_carry_their_system_need_no_table():
    names = [f"7Networks_LH_{system}_{k}" for system in ("Vis", "Cont") for k in range(6)]
    pd.DataFrame(scan("aal90")[:12, :12], names, names).to_csv("a.csv")
    (entry,) = nethash.gather_entries("a.csv", systems="auto")
    assert (entry.hash.profile.systems, entry.hash.profile.sizes) == (
        ("Frontoparietal", "Visual"),
        (6, 6),
    )


@pytest.mark.parametrize(
    ("entity", "atlas", "is_told"),
    [
        ("seg-Schaefer20187Networks100Parcels", "schaefer100_7", True),
        ("atlas-Schaefer201817Networks100Parcels", "schaefer100_17", True),
        ("atlas-Schaefer117", "schaefer100_17", True),
        ("atlas-AAL", "aal116", True),
        ("atlas-Schaefer100", "schaefer100_7", False),
        ("seg-Glasser", "glasser360_lr", False),
        ("desc-other", "aal116", False),
    ],
)
def test_a_bids_name_shows_the_atlas_and_a_size_only_suggests_it(entity, atlas, is_told):
    np.save(name := f"sub-1_{entity}_relmat.npy", scan(atlas))
    found = nethash.gather_entries(name, systems="auto")
    expected = nethash.hash_network(name, systems=atlas if is_told else None)
    (note,) = found.notes[name]
    assert found.entries[0].hash == expected
    assert (note.code, atlas in note.message) == (
        "atlas-recognised" if is_told else "atlas-candidates",
        True,
    )


@pytest.mark.parametrize("size", [100, 400])
@pytest.mark.parametrize("within", [0.3, 1.0])
@pytest.mark.parametrize(("right", "wrong"), [(7, 17), (17, 7)])
def test_the_wrong_schaefer_order_is_caught(size, within, right, wrong):
    right, wrong = f"schaefer{size}_{right}", f"schaefer{size}_{wrong}"
    np.save("a.npy", scan(right, within=within))
    assert len(nethash.gather_entries("a.npy", systems=right)) == 1
    for hashing in (nethash.gather_entries, nethash.hash_network, nethash.hash_scans):
        with pytest.raises(nethash.InputError, match=f"in the order of {right}:"):
            hashing("a.npy", systems=wrong)


def test_one_scan_in_the_wrong_order_is_refused_among_right_ones():
    write_scans("scans", "schaefer100_7", range(5))
    write_scans("scans", "schaefer100_17", [5])
    gathered = nethash.gather_entries("scans", systems="schaefer100_7", keep_going=True)
    (failure,) = gathered.failures.values()
    assert (len(gathered), "in the order of schaefer100_17" in str(failure)) == (5, True)
    hashed = nethash.hash_networks("scans", systems="schaefer100_7")
    assert [found.hash is None for found in hashed] == [False] * 5 + [True]


@pytest.mark.parametrize("folder", ["bids_relmat", "npz_multi"])
def test_and_in_real_fmri_and_meg(sample_data, folder):
    (path,) = (sample_data / "formats" / folder).glob("*Schaefer*")
    assert all(e.hash.profile for e in nethash.gather_entries(path, systems="schaefer100_7"))
    with pytest.raises(nethash.InputError, match="in the order of schaefer100_7"):
        nethash.gather_entries(path, systems="schaefer100_17")


def test_push_stores_nothing_in_the_wrong_order_or_without_a_profile(service, cli):
    write_scans("scans", "schaefer100_17", range(5))
    assert (
        "Use --systems schaefer100_17"
        in cli("push", "c", "scans", "--atlas", "schaefer100_7", status=1).err
    )
    refused = cli("push", "c", "scans", "--json", status=1)
    assert (refused.json["failed"], refused.err.count("error:")) == (5, 1)
    assert "--systems schaefer100_7 or --systems schaefer100_17" in refused.err
    assert service.admin.get_collection("c").entries == 0

    assert cli("push", "c", "scans", "--systems", "none", "--json").json["created"] == 5
    again = "push", "c", "scans", "--systems", "Schaefer100_17", "--json"
    differing = cli(*again, status=1)
    assert (differing.json["failed"], differing.err.count("error:")) == (5, 1)
    assert cli(*again, "--replace").json["replaced"] == 5


def test_two_sites_on_different_atlases_answer_one_question(service, cli, monkeypatch):
    for site, atlas, name, options in (
        ("north", "aal116", "sub-{}.csv", ("--systems", "aal116")),
        ("south", "schaefer100_7", "sub-{}_atlas-schaefer100x7.csv", ()),
    ):
        monkeypatch.setenv("NETHASH_KEY", service.join(site, "c", "records").key)
        write_scans(site, atlas, range(12), name, shifts=(0, 0.3))
        Path("t.csv").write_text("id,group\n" + "".join(f"{k},{'ab'[k % 2]}\n" for k in range(12)))
        cli("push", "c", site, "--metadata", "t.csv", *options)
    answer = service.admin.cohorts("c", {"group": "b"}, {"group": "a"})
    assert (answer.a.size, answer.b.size) == (12, 12)
    assert answer.features["Default:Visual"].difference == pytest.approx(0.24, abs=0.04)
    assert answer.features["Default:Visual"].qvalue < 0.001

    with pytest.raises(nethash.InputError, match="atlas=schaefer100_7"):
        service.admin.upload_network(
            "c", "south/sub-0_atlas-schaefer100x7.csv", atlas="SCHAEFER100_17"
        )
    with pytest.raises(nethash.NotFoundError):
        service.admin.delete_atlas("c", "aal116")


def test_a_table_may_spell_yeos_systems_in_any_usual_way(service, cli):
    spellings = ["Vis", "SomMot", "DMN", "Cont", "Dorsal Attention", "SalVentAttn", "limbic"]
    standard = ["Visual", "Somatomotor", "Default", "Frontoparietal", "DorsalAttention"]
    own = dict(zip([*standard, "VentralAttention", "Limbic"], spellings, strict=True))
    write_scans("scans", "schaefer100_17", [0])
    atlas, hashing = nethash.read_atlas("schaefer100_17"), ("hash", "scans", "--collection", "c")
    Path("own.csv").write_text("\n".join(["system", *(own[system] for system in atlas.regions)]))
    Path("labels.txt").write_text("\n".join(atlas.labels["name"]))
    expected = cli(*hashing, "--systems", "schaefer100_17").json
    cli("atlases", "put", "c", "ours", "own.csv")
    for options in (("--systems", "own.csv"), ("--systems", "labels.txt"), ("--atlas", "ours")):
        assert cli(*hashing, *options).json == expected
    assert "Vis" in cli("hash", "scans", "--systems", "own.csv").json["profile"]["systems"]


def test_a_folder_gives_a_report_with_a_brain(cli):
    write_scans("scans", "aal90", range(22), "sub-{}_atlas-AAL.csv")
    write_scans(".", "aal90", [99], "new_atlas-AAL.csv", shifts=[0.5])
    ran = cli("norm", "--against", "scans", "new_atlas-AAL.csv", "--report", "r.html", "--json")
    assert (ran.json["features"]["Default:Visual"]["centile"] > 95, ran.json["reference_size"]) == (
        True,
        22,
    )
    assert "shows systems, not regions" in Path("r.html").read_text()


def test_the_brain_draws_what_differs_with_its_sign():
    entries = [
        {
            "name": f"s{k}",
            "metadata": {"g": k % 2},
            "hash": nethash.hash_network(scan("aal90", k, 0.1 * (k % 2)), systems="aal90"),
        }
        for k in range(20)
    ]
    answer = nethash.LocalCollection(entries).cohorts({"g": 1}, {"g": 0}, level=0.999)
    found = {
        n: f.difference
        for n, f in answer.features.items()
        if f.qvalue < 0.001 and len({*n.split(":")}) == 2
    }
    _, above, side = nethash.draw(answer).axes
    for view in (above, side):
        assert [line.get_linestyle() == "-" for line in view.lines] == [
            d > 0 for d in found.values()
        ]
    thickest = max(above.lines, key=lambda line: line.get_linewidth())
    assert sorted(thickest.get_ydata()) == pytest.approx([-92, 56], abs=12)  # Visual to Default


def test_inspect_draws_the_matrix_by_system(cli):
    write_scans(".", "schaefer100_7", [0], "a.csv")
    ran = cli("inspect", "a.csv", "--systems", "schaefer100_17", "--output", "a.svg")
    assert ("Frontoparietal" in Path("a.svg").read_text(), "other-order" in ran.err) == (True, True)
    assert "may be schaefer100_7 or" in cli("inspect", "a.csv", "--output", "b.png").err
