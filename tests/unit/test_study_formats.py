"""Networks as the field's tools write them, and files that only look like networks."""

import bz2
import io
import struct
import sys
import tarfile
import warnings
import zipfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2, gifti
from scipy import io as scipy_io
from scipy import signal

from nethash import InputError, ReadOptions, hash_network, read_network, read_networks
from nethash.networks.formats.context import Context
from nethash.networks.formats.sheets import read_sheet
from nethash.networks.network import as_dense, symmetrized
from nethash.networks.options import SizeLimits
from nethash.support.errors import LimitError
from tests.support.networks import as_csv, assert_close

INPUTS = Path(__file__).parents[1] / "inputs"
NAMES = [f"Area_{letter}" for letter in "ABCDEFGHIJKL"]
NOISE = np.random.default_rng(0).normal(size=(80, 120))
SMOOTH = signal.lfilter([1], [1, -0.8], NOISE, axis=0)


def correlations(series):
    return np.corrcoef(series.T) * (1 - np.eye(series.shape[1]))


MATRIX = correlations(NOISE[:, :12])
MATRIX = (MATRIX + MATRIX.T) / 2


def read(source, **options):
    source = source.encode() if isinstance(source, str) else source
    return read_network(source, ReadOptions(**options))


def undirected(network):
    return as_dense(symmetrized(network.matrix, "max")[0])


def assert_same_network(network, clean):
    """Up to the order of the nodes, which an edge list does not keep."""
    ours, theirs = undirected(network), undirected(read(clean))
    np.testing.assert_allclose(np.sort(ours, None), np.sort(theirs, None), atol=1e-5)
    np.testing.assert_allclose(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs), atol=1e-4)


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def mat(**variables):
    return saved(lambda stream: scipy_io.savemat(stream, variables))


@pytest.mark.parametrize(
    ("file", "options", "count", "nodes", "edges"),
    [
        ("conn-group-wrong-axis/resultsROI_Condition001.mat", {}, 12, 12, 66),
        ("conn-extra-targets/resultsROI_Subject001_Condition001.mat", {}, 1, 12, 66),
        ("conn-extra-targets/resultsROI_Condition001.mat", {}, 3, 12, 66),
        ("long-table-many-networks/edges.csv", {}, 3, 12, 37),
        ("pandas-edge-header/edges.csv", {}, 1, 12, 37),
        ("series-regions-in-rows/bold.mat", {"correlate": True, "axis": 1}, 1, 12, 66),
        ("series-index-column/roistats.1D", {"correlate": True}, 1, 12, 66),
        ("xlsx-last-region-empty/fc.xlsx", {}, 1, 12, 55),
        ("afni-netcc/rest_000.netcc", {}, 1, 12, 66),
        ("dsi-connectogram/toy.count.pass.connectogram.txt", {}, 1, 12, 40),
        ("vectorised-matrices/netmats.txt", {}, 4, 12, 66),
        ("mne-connectivity/con.nc", {}, 1, 12, 66),
        ("gifti-matrix/toy_full-connectome.shape.gii", {}, 1, 12, 42),
        ("extra-first-row/toy_desc-ndmg_correlations.csv", {"header": True}, 1, 12, 66),
        ("unnamed-binary-format/fc.rds", {}, 1, 12, 66),
        ("unnamed-binary-format/fc.parquet", {}, 1, 12, 66),
        ("unnamed-binary-format/fc.txt.bz2", {}, 1, 12, 66),
        ("blank-label-column/fc.csv", {}, 1, 12, 66),
        ("count-line/edges.txt", {}, 1, 14, 41),
    ],
)
def test_a_case_gives_its_clean_network(file, options, count, nodes, edges):
    found = list(read_networks(INPUTS / file, ReadOptions(**options)))
    assert (len(found), found[0].nodes, found[0].edges) == (count, nodes, edges)
    assert_same_network(found[0], (INPUTS / file).with_name("clean.csv"))


@pytest.mark.parametrize(
    ("file", "correlate", "words"),
    [
        ("correlate-a-matrix/sub-01_desc-correlation_matrix.tsv", True, "not a time series"),
        ("series-regions-in-rows/bold.mat", True, "`axis=1` for 12 regions"),
        ("afni-netcc/rest_000.netcc", True, "AFNI.*not a time series"),
        ("vectorised-matrices/netmats.txt", True, "vectorised matrices, not a time series"),
        ("extra-first-row/toy_desc-ndmg_correlations.csv", False, "^(?!.*correlate=).*header="),
        ("extra-first-row/toy_desc-ndmg_correlations.csv", True, "no time series.*header="),
        ("dsi-connectogram/toy.count.pass.connectogram.txt", True, "not a time series"),
        ("conn-extra-targets/resultsROI_Condition001.mat", True, "not a time series"),
        ("mne-connectivity/con.nc", True, "not a time series"),
        ("declared-direction/graph.graphml", True, "not a time series"),
    ],
)
def test_a_case_gets_its_message(file, correlate, words):
    with pytest.raises(InputError, match=words):
        read(INPUTS / file, correlate=correlate)


def test_a_long_table_gives_each_subject_a_network():
    folder = INPUTS / "long-table-many-networks"
    for source in (folder / "edges.csv", pd.read_csv(folder / "edges.csv")):
        found = list(read_networks(source))
        assert [(n.part, n.subject) for n in found] == [(s, s) for s in ("s1", "s2", "s3")]
        for network in found:
            assert_same_network(network, folder / f"clean-{network.subject}.csv")


def test_a_long_table_is_divided_by_visits_but_not_by_an_edge_attribute():
    ring = [f"{node},{(node + 1) % 12},{node + 1}" for node in range(12)]
    rows = [f"{who},{visit},{edge}" for who in (7, 8) for visit in (1, 2) for edge in ring]
    table = "\n".join(["participant_id,session,source,target,n", *rows[:-2]])
    found = list(read_networks(table.encode()))
    assert [n.part for n in found] == ["7_ses-1", "7_ses-2", "8_ses-1", "8_ses-2"]
    assert [(n.subject, n.nodes, n.matrix.max()) for n in found[2:]] == [
        ("8", 12, 12),
        ("8", 12, 10),
    ]
    rows = [f"{edge},{'DMN' if k < 6 else 'Vis'}" for k, edge in enumerate(ring)]
    assert read("\n".join(["source,target,weight,network", *rows])).edges == 12


def test_a_subject_column_does_not_always_divide_a_table():
    rows = "".join(f"p{k // 10},e{k % 10},{k + 1}\n" for k in range(30))
    assert read("person,event,weight\n" + rows).nodes == 13
    with pytest.raises(InputError, match="table of subjects"):
        read("participant_id,session_id,age\n" + rows)


def test_vectorised_matrices_in_any_container():
    flat = np.stack([MATRIX.ravel(), 2 * MATRIX.ravel()])
    named = pd.DataFrame(flat, ["sub-a", "sub-b"]).to_csv(header=False).encode()
    for source, subject in (
        (flat, ""),
        (as_csv(flat.T), ""),
        (mat(net=flat), ""),
        (named, "sub-b"),
    ):
        _, second = read_networks(source)
        np.testing.assert_allclose(second.matrix, 2 * MATRIX)
        assert second.subject == subject
    triangles = np.stack([MATRIX[np.triu_indices(12, 1)], MATRIX[np.tril_indices(12, -1)]])
    for source, correlate in ((triangles, False), (triangles, True), (triangles[0], False)):
        with pytest.raises(InputError, match="one triangle of a vectorised 12-node"):
            read(source, correlate=correlate)


def test_a_stack_with_extra_columns_is_not_sliced_the_wrong_way():
    stack = np.stack([np.hstack([MATRIX * k, NOISE[:12, :3]]) for k in range(1, 13)], axis=2)
    with pytest.raises(InputError, match="extra rows or columns"):
        read(stack)


def test_the_axis_of_time_comes_from_names_or_smoothness():
    named = pd.DataFrame(NOISE[:10, :12], columns=NAMES)
    counted = np.column_stack([NOISE[:, :12], np.arange(80) * 0.72])
    systems = np.repeat(NOISE[:, -3:], 10, axis=1) + NOISE[:, :30] / 2
    for source, series in (
        (SMOOTH, SMOOTH),
        (SMOOTH.T, SMOOTH),
        (as_csv(SMOOTH[:, :12].T), SMOOTH[:, :12]),
        (named.to_csv(index=False), named.to_numpy()),
        (named.T.to_csv(), named.to_numpy()),
        (counted, NOISE[:, :12]),
        (systems, systems),
    ):
        found = read(source, correlate=True).matrix
        np.testing.assert_allclose(found, correlations(series), atol=1e-9)


def test_no_region_or_edge_is_dropped_for_its_spelling():
    frame = pd.DataFrame(NOISE[:, :12].round(4), columns=NAMES)
    assert read(frame.assign(Area_L="").to_csv(index=False), correlate=True).nodes == 12
    with pytest.raises(InputError, match=r"column 1.*units"):
        read(
            frame.assign(Area_A=frame.Area_A.astype(str) + " mV").to_csv(index=False),
            correlate=True,
        )
    chain = "".join(f"n{k},n{k + 1},4\n" for k in range(40))
    with pytest.raises(InputError, match="Line 2: 'about 3'"):
        read("roi1,roi2,weight\nn0,n2,about 3\n" + chain)


def test_first_lines_that_may_not_be_edges():
    ring = "".join(f"{node},{node % 12 + 1},3\n" for node in range(1, 13))
    for first in ("14,12\n", "14,14,12\n"):
        assert (read(first + ring).nodes, read(first + ring).edges) == (14, 12)
    with pytest.raises(InputError, match="cut short"):
        read("14,30\n" + ring)
    with pytest.raises(InputError, match=r"header=false.*header=true"):
        read("0,1,2\n" + ring)
    assert [read("0,1,2\n" + ring, header=stated).nodes for stated in (True, False)] == [12, 13]
    assert read(("0,1,2\n0,5,1\n" + ring).replace(",", " "), header=False).edges == 14
    assert read_network(np.array([(k, k + 1, 2) for k in range(12)])).edges == 12
    doubtful = "12,12\n" + ring.replace(",3\n", "\n")
    with pytest.raises(InputError, match="`header=true` `nodes=12`"):
        read(doubtful)
    assert read(doubtful, header=True, nodes=12).edges == 12


def test_an_undirected_graphml_sums_both_spellings_of_an_edge():
    folder = INPUTS / "declared-direction"
    assert_close(hash_network(folder / "graph.graphml"), hash_network(folder / "clean.csv"), 1e-12)


XML_EDGES = '<edge source="a" target="b" weight="2"/><edge source="b" target="a" weight="3" {}/>'
GML_EDGES = "edge [ source 1 target 2 weight 2 ] edge [ source 2 target 1 weight 3 ] ]"


def xml(root, graph, edge=""):
    return f"<{root}><graph {graph}>{XML_EDGES.format(edge)}</graph></{root}>"


@pytest.mark.parametrize(
    ("text", "forth", "back"),
    [
        (xml("graphml", 'edgedefault="directed"'), 2, 3),
        (xml("graphml", 'edgedefault="directed"', 'directed="false"'), 5, 3),
        (xml("gexf", 'defaultedgetype="directed"', 'type="mutual"'), 5, 3),
        (xml("gexf", 'defaultedgetype="undirected"'), 5, 0),
        ('comment "by hand"\ngraph [ directed 1 ' + GML_EDGES, 2, 3),
        ("graph [ directed 0 " + GML_EDGES, 5, 0),
        ("*Vertices 2\n*Edges\n1 2 2\n2 1 3\n", 5, 0),
    ],
)
def test_declared_directions_are_obeyed(text, forth, back):
    assert as_dense(read(text).matrix).tolist() == [[0, forth], [back, 0]]


def test_weights_that_change_over_time_are_asked_about():
    spells = "".join(f'<attvalue for="weight" value="{k}" start="{k}"/>' for k in (1, 2))
    text = f'<gexf><graph><edge source="a" target="b">{spells}</edge></graph></gexf>'
    with pytest.raises(InputError, match=r"dynamic.*weight=none"):
        read(text)
    assert read(text, weight="none").edges == 1


def test_cifti_rows_are_matched_with_its_columns():
    def parcels(names):
        masks = [cifti2.BrainModelAxis.from_surface([k], 12, "CortexLeft") for k in range(12)]
        return cifti2.ParcelsAxis.from_brain_models(list(zip(names, masks, strict=True)))

    def image(cells, rows):
        return cifti2.Cifti2Image(cells, (rows, parcels(NAMES))).to_bytes()

    np.testing.assert_allclose(read(image(MATRIX[::-1], parcels(NAMES[::-1]))).matrix, MATRIX)
    with pytest.raises(InputError, match="different regions"):
        read(image(MATRIX, parcels([name + "_R" for name in NAMES])))
    with pytest.raises(InputError, match="correlate=true"):
        read(image(NOISE[:12, :12], cifti2.SeriesAxis(0, 1, 12)))
    short = read(image(NOISE[:8, :12], cifti2.SeriesAxis(0, 1, 8)), correlate=True)
    np.testing.assert_allclose(short.matrix, correlations(NOISE[:8, :12]), atol=1e-9)


def matlab_string(name):
    """An opaque element, as MATLAB saves a string or a table."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    words = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
    handle = mat(x=np.ones((6, 1), np.uint32))[128:]
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + handle)


def hdf5(fill, **settings):
    def save(stream):
        with h5py.File(stream, "w", **settings) as file:
            fill(file)

    return saved(save)


def conn_v73(file):
    file["Z"] = np.hstack([NOISE[:12, :1], MATRIX]).T
    file["Z"].attrs["MATLAB_class"] = np.bytes_("double")
    for name in ("CSF", *NAMES):
        file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], np.uint16)
        file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
    for key, names in (("names", NAMES), ("names2", ["CSF", *NAMES])):
        file[key] = np.array([[file[f"#refs#/{name}"].ref] for name in names], h5py.ref_dtype)


def mne_triangle(file):
    file["data"] = MATRIX[np.triu_indices(12)]
    file["data"].attrs.update(n_nodes=12, data_structure="Connectivity", indices="symmetric")


def strict_workbook():
    usual = zipfile.ZipFile(io.BytesIO(saved(pd.DataFrame(MATRIX, NAMES, NAMES).to_excel)))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as strict:
        for name in usual.namelist():
            text = (
                usual.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            )
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            strict.writestr(name, text)
    return stream.getvalue()


def gifti_of(arrays, **settings):
    darrays = [gifti.GiftiDataArray(cells.astype(np.float32), **settings) for cells in arrays]
    return gifti.GiftiImage(darrays=darrays).to_bytes()


@pytest.mark.parametrize(
    "make",
    [
        lambda: mat(W=MATRIX) + matlab_string(b"who") + matlab_string(b"when"),
        lambda: hdf5(lambda file: file.create_dataset("W", data=MATRIX), userblock_size=4096),
        lambda: hdf5(conn_v73, userblock_size=512),
        lambda: hdf5(mne_triangle),
        strict_workbook,
        lambda: gifti_of([MATRIX], encoding="ASCII"),
        lambda: gifti_of(MATRIX, encoding="B64BIN"),
        lambda: saved(pd.DataFrame(MATRIX, NAMES, NAMES).to_parquet),
        lambda: as_csv(MATRIX + np.diag([np.nan] * 12)).replace(b"nan", b"#NULL!"),
    ],
)
def test_ordinary_files_are_read(make):
    np.testing.assert_allclose(undirected(read(make())), MATRIX, atol=1e-6)


def test_r_workspaces_and_lists(tmp_path):
    import rdata

    frame = pd.DataFrame(MATRIX)
    frame.columns = NAMES
    rdata.write_rda(tmp_path / "a", {"fc": frame, "age": np.arange(3.0)}, compression="bzip2")
    np.testing.assert_allclose(read(tmp_path / "a").matrix, MATRIX)
    rdata.write_rds(tmp_path / "b", {"s1": MATRIX, "s2": 2 * MATRIX})
    first, second = read_networks(tmp_path / "b")
    assert (first.part, second.part) == ("s1", "s2")
    np.testing.assert_allclose(second.matrix, 2 * MATRIX)


def test_afni_asks_which_of_several_measures():
    text = (INPUTS / "afni-netcc/rest_000.netcc").read_text() + "# FZ\n"
    text += as_csv(MATRIX).decode().replace(",", "\t")
    with pytest.raises(InputError, match=r"CC, FZ.*`variable`"):
        read(text)
    network = read(text, variable="FZ")
    np.testing.assert_allclose(network.matrix, MATRIX)
    assert network.labels[0] == "Amyg_L"


@pytest.mark.parametrize(("file", "library"), [("fc.rds", "rdata")])
def test_a_missing_extra_is_named(monkeypatch, file, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"nethash\[formats\]"):
        read(INPUTS / "unnamed-binary-format" / file)


@pytest.mark.parametrize(
    "file",
    [
        "unnamed-binary-format/fc.rds",
        "unnamed-binary-format/fc.parquet",
        "gifti-matrix/toy_full-connectome.shape.gii",
        "afni-netcc/rest_000.netcc",
        "mne-connectivity/con.nc",
        "blank-label-column/clean.csv",
    ],
)
def test_limits_hold(file):
    with pytest.raises(LimitError):
        list(read_networks(INPUTS / file, limits=SizeLimits(max_edges=40)))


def test_bzip2_unpacks_within_the_limit():
    with pytest.raises(LimitError):
        list(read_networks(bz2.compress(bytes(9000)), limits=SizeLimits(max_unpacked_bytes=999)))


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ((INPUTS / "unnamed-binary-format/subjects.sav").read_bytes(), "SPSS"),
        (saved(pd.DataFrame({"age": [30]}).to_stata), "Stata"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"\.xls\b"),
        (nibabel.Nifti1Image(np.ones((2, 2, 2), np.float32), np.eye(4)).to_bytes(), "NIfTI"),
        (bytes(128) + b"DICM", "DICOM"),
        (tarfile.TarInfo("a.csv").tobuf(), "tar archive"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"\x89PNG\r\n\x1a\n", "PNG"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "Git LFS pointer"),
        (b"/annex/objects/MD5E-s9--00.csv\n", "git-annex pointer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(data, name):
    with pytest.raises(InputError, match=name):
        read(data)
    remedy = "Fetch" if "pointer" in name else "CSV, TSV or xlsx"
    with pytest.raises(InputError, match=f"{name}.*{remedy}"):
        read_sheet(data, Context(), bool)


def test_a_zip_refuses_a_name_that_it_holds_twice():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in ("a.csv", "a.csv", "b.csv"):
            archive.writestr(name, as_csv(MATRIX))
    twice, once = read_networks(stream.getvalue())
    assert (twice.part, once.part, once.edges) == ("a.csv", "b.csv", 66)
    assert "2 members named 'a.csv'" in str(twice.error)
