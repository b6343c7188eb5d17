"""A heading decides what a column is. Where nothing does, the refusal's advice must work."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nethash
from nethash import InputError, ReadOptions
from tests.support.networks import codes, random_matrix
from tests.unit.test_public_formats import EDGES, WHOLE, contacts, counts, lines, read, total_weight

TABLES = Path(__file__).parents[1] / "inputs" / "edge-tables"


def advised(content, **options):
    """The network that the first options in the refusal give."""
    with pytest.raises(InputError, match="first rows were split as") as refusal:
        read(content, **options)
    advice = re.search(r"use ((`\w+=[^`]+` ?)+)", str(refusal.value))[1]
    return read(content, **options, **dict(re.findall(r"`(\w+)=([^`]+)`", advice)))


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("icu", (18, 49, 30)),
        ("ward_transfers.csv", (15, 38, 28)),
        ("default_edge.csv", (18, 38, 13)),
        ("all.csv", (18, 42, 15)),
    ],
)
def test_tables_from_wards_and_graph_databases(name, right):
    assert counts(nethash.read_network(TABLES / name)) == right


def records_of(matrix, first=0):
    return [(i + first, j + first, matrix[i, j]) for i, j in np.argwhere(matrix)]


FIBRES = np.ceil(5 * random_matrix(0)).astype(int)
ONE_WAY = records_of(np.triu(FIBRES))


@pytest.mark.parametrize("sep", [" ", ",", "\t"])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("rows", [FIBRES, ONE_WAY, records_of(FIBRES), records_of(FIBRES, first=1)])
def test_pandas_numbered_header_is_no_edge(rows, index, sep):
    network = read(pd.DataFrame(rows).to_csv(sep=sep, index=index))
    assert nethash.hash_network(network.matrix).density == pytest.approx(FIBRES.sum() / 14 / 13)


def test_nor_is_it_below_a_comment_or_with_a_last_delimiter():
    text = pd.DataFrame(ONE_WAY).to_csv(index=False)
    for saved in ("# Fibre counts\n" + text, text.replace("\n", ",\n")):
        assert total_weight(read(saved)) == FIBRES.sum() / 2


@pytest.mark.parametrize("sep", [" ", ","])
@pytest.mark.parametrize(
    "rows",
    [
        ONE_WAY[1:],
        [row[:2] for row in ONE_WAY[:0:-1]],
        [row[:2] for row in records_of(np.triu(FIBRES), first=1)],
    ],
)
def test_a_first_row_that_may_be_pandas_header_is_asked_about(rows, sep):
    text = pd.DataFrame(rows).to_csv(sep=sep, index=False)
    with pytest.raises(InputError, match="could be an edge, or the headings"):
        read(text)
    assert [read(text, header=stated).edges - len(rows) for stated in (True, False)] == [0, 1]


def test_a_sorted_list_may_start_with_the_edge_0_1():
    one_way = read("".join(f"{i} {j}\n" for i, j, _ in ONE_WAY))
    assert (one_way.edges, codes(one_way.notes)) == (len(ONE_WAY), {"numeric-edge"})
    both_ways = read("".join(f"{i} {j} 2\n" for i, j, _ in records_of(FIBRES)))
    from_networkx = read("".join(f"{i} {j} {{'weight': 2}}\n" for i, j, _ in ONE_WAY))
    assert both_ways.edges == from_networkx.edges == len(ONE_WAY)


def test_declared_types_decide():
    network = nethash.read_network(TABLES / "synapses.csv")
    assert (*counts(network)[:2], total_weight(network)) == (17, 42, 358)
    rows = lines(((7, a, 2, b, 5) for a, b in EDGES), ",")
    network = read("code:string,a:START_ID,weight:float,b:END_ID,age:int\n" + rows)
    assert (counts(network), total_weight(network)) == (WHOLE, 2 * len(EDGES))


def test_na_is_a_node_only_if_the_user_says_so():
    content = (TABLES / "coexpression.txt").read_bytes()
    network = advised(content, weight="5")
    assert counts(network) == (16, 30, 6)
    assert "9 records without a node skipped." in [note.message for note in network.notes]
    assert "NA" in read(content, weight="5", format="edgelist").labels


def test_na_is_no_node_in_a_table_of_many_networks():
    rows = [(s, a, b) for s in ("s1", "s2") for a, b in [*EDGES, (1, "NA")]]
    content = ("subject,from,to\n" + lines(rows, ",")).encode()
    assert all("NA" in str(part.error) for part in nethash.read_networks(content))
    parts = nethash.read_networks(content, ReadOptions(missing="NA"))
    assert [*map(counts, parts)] == [WHOLE, WHOLE]


@pytest.mark.parametrize("heading", ["usd", "amount", "distance", "score"])
@pytest.mark.parametrize("start", [1900, 20_000_000, 1_600_000_000])
def test_an_amount_is_a_weight_whatever_its_values(heading, start):
    rows = [(a, b, start + k) for k, (a, b) in enumerate(EDGES)]
    network = read(f"source,target,{heading}\n" + lines(rows, ","))
    assert total_weight(network) == sum(row[2] for row in rows)


@pytest.mark.parametrize("heading", ["pvalue", "p.value", "P", "padj", "q_val", "FDR"])
def test_a_p_value_is_no_weight(heading):
    text = f"from,to,{heading}\n" + lines(((a, b, 0.01) for a, b in EDGES), ",")
    assert (total_weight(read(text)), codes(read(text).notes)) == (len(EDGES), {"no-weights"})
    assert total_weight(read(text, weight=heading)) == pytest.approx(0.01 * len(EDGES))
    text = f"from,to,{heading},rho\n" + lines(((a, b, 0.01, 0.5) for a, b in EDGES), ",")
    assert total_weight(read(text)) == 0.5 * len(EDGES)


@pytest.mark.parametrize("heading", ["from_age", "degree_source", "edge_no", "record"])
def test_a_nodes_attribute_or_a_records_number_is_no_weight(heading):
    network = read(f"from,to,{heading}\n" + lines(((a, b, 40 + a) for a, b in EDGES), ","))
    assert total_weight(network) == len(EDGES)


def test_a_spreadsheets_serial_dates_are_no_weights():
    rows = lines(((a, b, 47_970.4 + k) for k, (a, b) in enumerate(EDGES)), ",")
    assert total_weight(read("from,to,moved_at\n" + rows)) == len(EDGES)


def test_a_column_of_weights_holds_no_nodes():
    with pytest.raises(InputError, match="form no network"):
        read(":START_ID,weight:int\n" + lines(EDGES, ","))


@pytest.mark.parametrize("header", ["", "time,a,b\n", "Timestamp,who,whom\n", "seen_at,from,to\n"])
def test_contacts_are_counted_with_a_heading_and_without(header):
    rows = contacts(1_600_000_000)
    network = read(header + lines(rows, ","))
    assert (counts(network), total_weight(network)) == (WHOLE, len(rows))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("stay_id,from_ward,to_ward", "{k},W{a},W{b}"),
        ("start,end,ward_from,ward_to", "2031-05-01,2031-05-02,W{a},W{b}"),
        ("referral,SendingHospital,ReceivingHospital", "R{k},H{a},H{b}"),
        ("gene,partner,module", "G{a},G{b},M1"),
        ("SUID,interaction,name", "{k},pp,p (x) {a} (pp) p (x) {b}"),
    ],
)
def test_headings_say_where_the_nodes_are(header, row):
    rows = (row.format(k=1000 + k, a=a, b=b) for k, (a, b) in enumerate(EDGES))
    assert counts(read("\n".join([header, *rows]))) == WHOLE


def test_a_graph_databases_nodes_keep_their_attributes_to_themselves():
    nodes = lines(((k, ":P", 40 + k, "", "", "", "") for k in range(600)), ",")
    edges = lines((("", "", "", a, b, "KNOWS", 3) for a, b in EDGES), ",")
    network = read("_id,_labels,age,_start,_end,_type,calls\n" + nodes + edges)
    assert (counts(network), total_weight(network)) == ((600, *WHOLE[1:]), 3 * len(EDGES))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("transfer,left,entered,days\n", "T{k},W{a},W{b},1"),
        ("from_site,to_site,from_ward,to_ward\n", "S1,S2,W{a},W{b}"),
        ("transfer,left,entered\n", "{k},W{a},W{b}"),
        ("", "T{k},W{a},W{b}"),
        ("", "{k},{a},{b}"),
    ],
)
def test_a_records_id_is_no_node(header, row):
    rows = (row.format(k=k, a=a, b=b) for k, (a, b) in enumerate(EDGES))
    network = advised(header + "\n".join(rows))
    assert (counts(network), total_weight(network)) == (WHOLE, len(EDGES))


@pytest.mark.parametrize("header", ["", "badge,ward,age\n"])
def test_nodes_and_their_attributes_are_no_network(header):
    text = header + lines(((3000 + k, f"W{k % 4}", 20 + k) for k in range(40)), ",")
    with pytest.raises(InputError, match=r"table of nodes.*3000 \| W0 \| 20"):
        read(text)
    assert counts(read(text, source="1", target="2")) == (44, 40, 0)


def test_the_rows_of_a_refusal_reach_no_log(start_process):
    server = start_process()
    server.admin.create_collection("c")
    content = lines((f"secret{k}", f"W{a}", f"W{b}") for k, (a, b) in enumerate(EDGES)).encode()
    reply = server.http("POST", "/v1/collections/c/networks?name=n", content=content)
    assert (reply.status_code, "secret0" in reply.text) == (422, True)
    assert "secret0" not in server.log + server.admin.read_audit().model_dump_json()


HEADINGS = ["source", "target", "time", "weight:int", "_id", "_start", "_end", "interaction"]
CELLS = [*HEADINGS, "name", "subject", "NA", "", "0", "1", "2", "0.5", "a", "b", "a (1) b", "12:30"]


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=5), max_size=8),
    st.sampled_from(",\t "),
    st.sampled_from([None, "NA"]),
)
def test_any_table_gives_a_network_or_an_input_error(rows, delimiter, missing):
    with suppress(InputError):
        assert read(lines(rows, delimiter), missing=missing).nodes >= 0


def test_a_header_that_only_repeats_has_no_edges():
    with pytest.raises(InputError, match="a header but no edges"):
        read("source,target\nsource,target\n")
