"""Whatever the bytes, reading ends in a network or in our own error."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nethash import InputError, ReadOptions, read_entries
from nethash.hashing.model import HashOptions
from nethash.hashing.pipeline import Job
from nethash.intake.scans import GatherOptions
from nethash.intake.subject_table import SubjectTable
from nethash.networks.options import SizeLimits
from nethash.networks.reading import File
from tests.support.networks import entries
from tests.support.writers import FILES

# Binary containers are parsed by other libraries; on the server, in a process that may crash.
OURS = [
    content
    for name, content in FILES.items()
    if name.startswith(
        ("matrix", "edgelist", "mtx", "graphml", "gexf", "gml", "pajek", "json", "npy")
    )
]
KINDS = Path(__file__).parents[1] / "inputs" / "public-kinds"
OURS += [path.read_bytes()[:900] for path in sorted(KINDS.glob("*.*")) if path.suffix != ".zip"]
SMALL = SizeLimits(max_nodes=2000, max_edges=100_000, max_unpacked_bytes=10**6, max_networks=50)
TOKENS = [
    *["0", "1", "2", "7", "-1", "0.5", "1,5", "1.234", "1e999", "1e308", "9" * 20, "²", "é", ""],
    *["nan", "inf", "NA", "null", "a", "b", "source", "target", "weight", "id", "Total", "---"],
    *["*Vertices", "*Edges", "*Matrix", "%%MatrixMarket", "array", "symmetric", "% bip"],
    *["graph [", "node [", "edge [", "sep=", "{'weight':"],
    *["nodedef>", "edgedef>", " default ", '""', ": ", "# a"],
    *"#%\"',;:~? \t\n\r\0[]{}<>",
]
tokens = st.sampled_from(TOKENS)
options = st.fixed_dictionaries(
    {},
    optional={
        "format": st.sampled_from(
            [
                "matrix",
                "edgelist",
                "mtx",
                "gml",
                "pajek",
                "json",
                "gexf",
                "sif",
                "gdf",
                "adjlist",
                "graph6",
                "lgl",
            ]
        ),
        "nodes": st.sampled_from([1, 12, 20]),
        "header": st.booleans(),
        "labels": st.booleans(),
        "correlate": st.booleans(),
        "axis": st.integers(0, 2),
        "decimal": st.sampled_from(".,"),
        **dict.fromkeys(
            ["source", "target", "weight", "delimiter", "missing", "comment", "split"], tokens
        ),
        "encoding": st.sampled_from(["utf-16", "latin-1", "hex", "idna", "?"]),
    },
)
few_options = st.one_of(st.just({}), options.map(lambda given: dict(list(given.items())[::3])))
tables = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)).encode(),
    st.lists(st.lists(tokens, max_size=5), max_size=7),
    st.sampled_from(",; \t"),
)
values = st.recursive(
    st.none() | st.integers(-1, 3) | st.floats() | tokens,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(
                ["nodes", "links", "edges", "graph", "source", "target", "id", "weight"]
            ),
            inner,
        )
    ),
)
many = settings(max_examples=settings().max_examples * 8)


@st.composite
def damaged(draw, originals):
    data = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, 120) | st.integers(0, len(data)))
        length = draw(st.sampled_from([0, 1, 3, 30, 300, len(data)]))
        data = data[:start] + draw(tokens).encode() + data[start + length :]
    return data


def assert_read_or_refused(file, read):
    results = list(Job(HashOptions(), ReadOptions(**read), limits=SMALL).each(file))
    assert results
    assert all(result.hash or isinstance(result.error, InputError) for result in results)
    assert not any("report the fault" in str(result.error) for result in results)


@many
@given(damaged(OURS), few_options)
def test_damaged_files(data, read):
    assert_read_or_refused(data, read)


@many
@given(tables | st.binary() | values.map(lambda value: json.dumps(value).encode()), few_options)
def test_arbitrary_content(data, read):
    assert_read_or_refused(data, read)


@given(damaged([b"1, 2\n2, 3\n4, 5\n"]), damaged([b"1\n1\n1\n2\n2\n"]))
def test_damaged_tu_files(edges, indicator):
    assert_read_or_refused(File("X_A.txt", edges, {"owners": File("", indicator)}), {})


@pytest.mark.parametrize(
    ("reader", "original"),
    [
        (
            lambda path: SubjectTable(GatherOptions(metadata=path)).lookup("50003_ho"),
            b"id,age\n50003,4.5\n50004,7\n",
        ),
        (read_entries, entries("a", [0], age=1)[0].model_dump_json().encode()),
    ],
    ids=["metadata table", "hash file"],
)
@many
@given(data=st.data())
def test_other_readers(tmp_path, reader, original, data):
    (tmp_path / "file").write_bytes(data.draw(damaged([original]) | tables))
    try:
        outcome = reader(tmp_path / "file")
    except InputError as error:
        outcome = str(error)
    assert outcome


@given(*map(damaged, ([b"0,1\n1,2\n0,1\n"], [b"2\n1\n"], [b"3\n2\n"], [b"1\n0.5\n"])))
def test_damaged_ogb_files(edges, edge_counts, node_counts, labels):
    sides = {"edge_counts": edge_counts, "node_counts": node_counts, "labels": labels}
    assert_read_or_refused(File("", edges, {k: File("", v) for k, v in sides.items()}), {})


@given(tables)
def test_arbitrary_tables_of_nodes(nodes):
    assert_read_or_refused(File("", b"a b\nb 1\n", {"nodes": File("", nodes)}), {})


BY_SUFFIX = {
    "x.sif": b"a pp b c\nb pp c\nd\n",
    "x.adjlist": b"a: [b, c]\nb: [c]\nc: []\n",
    "x.txt": b"0\t1,2,3\n1\t2,4\n2\t3\n3\t4\n4\t0\n",
    "x.lgl": b"# a\nb 1\nc 2\n# b\nc 3\n",
    "x.gdf": b"nodedef>name\na\nedgedef>node1,node2,weight DOUBLE default 2\na,'b',\nb,c,3\n",
    "x.g6": b"IheA@GUAo\n:I`ES@obGkqegW~\n",
}


@pytest.mark.parametrize("name", BY_SUFFIX)
@given(data=st.data(), read=few_options)
def test_formats_that_a_suffix_names(name, data, read):
    assert_read_or_refused(File(name, data.draw(damaged([BY_SUFFIX[name]]) | tables)), read)
