"""The fast reader gives exactly what the general reader gives, or leaves the file to it."""

import random
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nethash import InputError, ReadOptions, read_atlas, read_networks
from nethash.networks import reading
from nethash.networks.formats import tabular
from nethash.networks.formats.context import Context
from nethash.networks.formats.text import decode
from nethash.networks.network import Refused, as_dense, merged_rows

ODD_CELLS = [
    "", " ", "nan", "+nan", "NA", "inf", "1.250", "1,5", "1_0", "1e", "1d3", "-", "5-", "007",
    "7.0", "Total", "sum", "source", "from", "to", "true", "# x", "#N/A", '"3"', "0", "1", "a b",
    "é", "---", "data", "e5", "\x0c", "subject",
]  # fmt: skip
COMMENTS = ["# made today", "% sym weighted", "#2001\t#2002", "# source target count", "#N/A", "A"]
OPTIONS = [{}] * 6 + [{"missing": "1"}, {"weight": "none"}, {"nodes": 40}, {"axis": 1}]


def block_rows(pick, rng):
    width = pick.choice([11, 12, 15])
    height = pick.choice([width, width, width, width + 1, 40])
    spelling = pick.choice(["{:.3f}", "{:.5f}", "{:g}", "{:.0f}", "{:.2e}"])
    values = rng.normal(pick.choice([0, 6]), size=(height, width))
    rows = [[spelling.format(cell) for cell in row] for row in values]
    name = pick.choice(["R{}", '"7Networks_{}"', "{}", "t{}"]).format
    if labelled := pick.random() < 0.1:
        rows = [[name(index), *row] for index, row in enumerate(rows)]
    if pick.random() < 0.2:
        corner = pick.choice([[""], ["region"], []]) if labelled else []
        rows.insert(0, corner + [name(index) for index in range(width)])
    return rows, {"correlate": height == 40}


def edge_rows(pick, rng):
    name, spelling = pick.choice(["{}", "{}", "n{}"]), pick.choice(["", "{:.0f}", "{:.3f}", "{:g}"])
    rows = [[name.format(end) for end in ends] for ends in rng.integers(20, size=(145, 2))]
    if spelling:
        rows = [[*row, spelling.format(9 * rng.random())] for row in rows]
    headers = ["source target weight", "to from n", "source target subject", "0 1 2", "22 45 45"]
    if pick.random() < 0.4:
        rows.insert(0, pick.choice(headers).split()[: len(rows[0])])
    return rows, {}


def some_file(make_rows, seed):
    pick = random.Random(seed)
    rows, options = make_rows(pick, np.random.default_rng(seed))
    for _ in range(pick.choice([0, 0, 1, 2])):
        row = rows[pick.choice([0, 1, -1, pick.randrange(len(rows))])]
        row[pick.choice([0, -1, pick.randrange(len(row))])] = pick.choice(ODD_CELLS)
    lines = list(map(pick.choice(["\t", ",", ";", " ", "  "]).join, rows))
    if pick.random() < 0.3:
        lines.insert(pick.choice([0, 0, 0, 3, len(lines)]), pick.choice([*COMMENTS, ""]))
    text = pick.choice(["\n", "\n", "\r\n", " \n"]).join([*lines, *pick.choice([[], [""]])])
    return text.encode(), ReadOptions(**options, **pick.choice(OPTIONS))


def by_label(network):
    """A long list's numbered nodes come in rising order, and not as they first appear."""
    matrix = as_dense(network.matrix)
    if network.format != "edgelist":
        return matrix.tobytes(), network.labels
    labels = [str(label) for label in network.labels]
    order = np.argsort(labels)
    return matrix.shape, matrix[order][:, order].tobytes(), sorted(labels)


def outcome(data, options):
    try:
        return [
            str(found.error)
            if isinstance(found, Refused)
            else (by_label(found), found.notes, found.format)
            for found in read_networks(data, options)
        ]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("make_rows", [block_rows, edge_rows])
def test_the_fast_reader_agrees_with_the_general_one(monkeypatch, make_rows):
    monkeypatch.setattr(tabular, "LARGE", 0)
    reader, fast, taken = "read_regular_table", reading.read_regular_table, Counter()

    def counting(*arguments):
        network = fast(*arguments)
        taken[network is not None] += 1
        return network

    for seed in range(150):
        file = some_file(make_rows, seed)
        with patch.object(reading, reader, counting):
            quickly = outcome(*file)
        with patch.object(reading, reader, return_value=None):
            assert quickly == outcome(*file), seed
    assert min(taken[True], taken[False]) > 20


@given(
    st.sampled_from([block_rows, edge_rows]),
    st.integers(0, 10**6),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from([*ODD_CELLS, *'\n\r\t,;"'])), max_size=3),
)
def test_any_damage_gives_both_readers_the_same_network_or_error(make_rows, seed, damage):
    data, options = some_file(make_rows, seed)
    for share, text in damage:
        at = int(share * len(data))
        data = data[:at] + text.encode() + data[at:]
    with patch.object(tabular, "LARGE", 0):
        quickly = outcome(data, options)
    with patch.object(reading, "read_regular_table", return_value=None):
        assert quickly == outcome(data, options)


def test_a_long_lists_weights_are_those_of_float():
    rng = np.random.default_rng(0)
    weights = rng.random(15_000) * 10.0 ** rng.integers(-30, 30, 15_000)
    lines = [f"{k},{k + 1},{weight!r}\n" for k, weight in enumerate(weights.tolist())]
    data = "".join(["source,target,weight\n", *lines]).encode()
    network = tabular.read_regular_table(data, "table", Context())
    assert np.array_equal(network.matrix.diagonal(1), weights)


@pytest.mark.parametrize("name", ["± 1", "€", "Île", "Москва"])
def test_valid_utf8_is_never_taken_for_another_encoding(name):
    text = f"{name},1,{name}\n1,{name},0.25\n"
    assert decode(text.encode()) == (text, [])


def test_a_stray_zero_byte_is_no_sign_of_utf16():
    with pytest.raises(InputError, match="binary"):
        decode(b"ann,bo\nbo,c\0y\ncy,ann\n")


def test_systems_as_json_in_utf16():
    assert read_atlas('["Visual", "Motor"]'.encode("utf-16")).systems == ("Motor", "Visual")


@pytest.mark.parametrize(
    "text",
    [" {'" * 100_000, "a,b\n1,2\n" * 10 + "".join(f"x {k},\n" for k in range(50_000))],
    ids=["braces", "footers"],
)
def test_text_that_a_quadratic_reader_would_take_minutes_over(text):
    with pytest.raises(InputError):
        list(read_networks(text.encode()))


def test_a_terminals_colour_codes_make_no_new_node():
    plain = "source,target\n" + "".join(f"n{k},n{(k + 1) % 12}\n" for k in range(12))
    coloured = plain.replace("n3,", "\x1b[32mn3\x1b[0m,")
    (first,), (second,) = (read_networks(text.encode()) for text in (plain, coloured))
    assert list(first.labels) == list(second.labels)


@pytest.mark.parametrize(
    "text",
    [
        "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 1e-05 ] ]",
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1d-5\n",
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1e-5 x",
    ],
)
def test_weights_that_networkx_and_scipy_misread(text):
    (network,) = read_networks(text.encode())
    assert network.matrix.max() == 1e-5


@pytest.mark.parametrize(("nodes", "weighted"), [(64, False), (64, True), (2**23, True)])
def test_repeated_records_are_summed_or_merged(nodes, weighted):
    """With so many nodes and records, a record no longer fits in one number."""
    rng = np.random.default_rng(0)
    sources, targets = nodes - 1 - rng.integers(60, size=(2, 40_000))
    weights = rng.random(40_000) if weighted else None
    expected = np.zeros((60, 60))
    np.add.at(expected, (sources - nodes, targets - nodes), 1 if weights is None else weights)
    merged = merged_rows(sources, targets, weights, nodes)[-60:, -60:].toarray()
    np.testing.assert_allclose(merged, expected if weighted else expected > 0)
