"""Hashing, reading and inference, called from Python."""

import ctypes
import itertools
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import igraph
import networkx
import numpy as np
from scipy import sparse, special
from threadpoolctl import threadpool_limits

import nethash
from benchmarks.speed import inputs
from benchmarks.speed.timing import Row, against, duration, medians, memory_bytes
from tests.support.old_release import unpacked

_GRASPOLOGIC = """
import sys, time, numpy as np
from graspologic.inference import latent_distribution_test
a, b = np.load(sys.argv[1])
times = []
for _ in range(4):
    start = time.perf_counter()
    latent_distribution_test(a, b)
    times.append(time.perf_counter() - start)
print(np.median(times[1:]))
"""
_SMALL_QUESTIONS = """
import statistics, sys, timeit, nethash
query, *hashes = nethash.read_hashes(sys.argv[1])
index = nethash.HashIndex(hashes)
works = (
    lambda: index.query(query, limit=0),
    lambda: index.query(query),
    lambda: nethash.compare(query, hashes[0]),
)
print([statistics.median(timeit.repeat(work, number=1, repeat=500)) for work in works])
"""


def dense():
    """At 246 nodes, the one product is a third of the time, fixed cost a quarter (about a hundred
    small NumPy calls, and validation) and the sums over pairs a fifth. A compiled kernel would
    shrink these, but loading Numba costs a small job hundreds of times what it saves.
    """
    shown_as = "Hash a dense weighted network, 246 / 2,000 nodes"
    for nodes, runs, target in ((246, 500, 3), (2000, 11, 1.5)):
        a, b = inputs.dense_weighted(nodes), inputs.dense_weighted(nodes, 1)
        ours, theirs = medians(
            partial(nethash.hash_network, a), partial(np.matmul, a, b), runs=runs
        )
        work = f"`hash_network`, dense weighted, {nodes:,} nodes"
        yield against(work, ours, "`A @ B`", theirs, target, shown_as)


def small_graphs():
    """The time is a fixed cost for each graph: about 100 small NumPy calls, and validation."""
    arrays = inputs.small_graphs()
    graphs = [_igraph(array) for array in arrays]
    for kind, networks in (
        ("arrays", arrays),
        ("sparse matrices", [sparse.csr_array(array) for array in arrays]),
        ("NetworkX graphs", [networkx.from_numpy_array(array) for array in arrays]),
    ):
        *ours, theirs = medians(
            partial(_each, nethash.hash_network, networks),
            partial(_hash_all, networks),
            partial(_each, igraph.Graph.transitivity_local_undirected, graphs),
        )
        shown_as = "Hash 1,000 graphs of about 40 nodes: arrays / sparse / NetworkX"
        for function, seconds in zip(("hash_network", "hash_networks"), ours, strict=True):
            yield Row(
                f"`{function}`, 1,000 {kind} of about 40 nodes",
                duration(seconds),
                f"igraph's triangle counts: {duration(theirs)}",
                f"{seconds / theirs:.1f}×",
                shown_as=shown_as if function == "hash_networks" else None,
            )


def _each(work, items):
    return [work(item) for item in items]


def _hash_all(networks):
    return [found.hash.nodes for found in nethash.hash_networks(networks)]


def power_law():
    """About half of the time goes to two-step walks. The hash needs weighted 4-cycles, so that
    kernel cannot prune as a count of triangles does.
    """
    matrix = inputs.power_law(200_000, 2_000_000)
    graph = _igraph(matrix)
    ours, theirs = medians(
        partial(nethash.hash_network, matrix), graph.transitivity_local_undirected
    )
    work = "`hash_network`, power law, 200,000 nodes, 2 million edges"
    shown_as = "Hash a power-law network, 200,000 nodes, 2 million edges"
    yield against(work, ours, "igraph's triangle count", theirs, 1.5, shown_as)


def scaling():
    base_time, base_bound, base_steps, _ = inputs.in_new_process(_sparse_costs, 1, False)
    for label, scale, hub, shown_as in (
        ("ten times the size", 10, False, "The same, ten times the size"),
        ("one hub joined to all", 1, True, None),
    ):
        seconds, bound, steps, memory = inputs.in_new_process(_sparse_costs, scale, hub)
        ratio, allowed = seconds / base_time, bound / base_bound
        yield Row(
            f"the same, {label}",
            f"{duration(seconds)}, {memory / 1e9:.2f} GB",
            f"the original: {duration(base_time)}",
            f"{ratio:.2f}×, for {steps / base_steps:.2f}× the steps",
            f"≤ {allowed:.2f}×, the growth of edges × arboricity; < 4 GB",
            ratio <= allowed and memory < 4e9,
            shown_as,
        )


def _sparse_costs(scale, hub):
    matrix = inputs.power_law(200_000 * scale, 2_000_000 * scale, hub=hub)
    (seconds,) = medians(partial(nethash.hash_network, matrix), runs=3 if scale > 1 else 15)
    memory, degrees = memory_bytes(), np.diff(matrix.indptr)
    steps = np.minimum(np.repeat(degrees, degrees), degrees[matrix.indices]).sum(dtype=float)
    # The largest core number lies between the arboricity and twice it.
    return seconds, matrix.nnz * max(_igraph(matrix).coreness()), steps, memory


def _igraph(matrix):
    return igraph.Graph(matrix.shape[0], np.column_stack(sparse.triu(matrix).coords))


def index():
    hashes, query = inputs.distinct_hashes(), inputs.query_hash()
    million = nethash.HashIndex(hashes * (1_000_000 // len(hashes)))
    values = np.random.default_rng(0).normal(size=1_000_000)
    shown_as = "Query / screen 1 million hashes, in Python"
    for work, run, target in (
        (
            "`HashIndex.query`, 1 million hashes, best 50",
            partial(million.query, query, limit=50),
            2,
        ),
        ("`HashIndex.screen`, factor, 1 million hashes", partial(million.screen, query), 6),
    ):
        ours, theirs = medians(run, partial(special.ndtr, values), runs=21)
        yield against(work, ours, "`ndtr` of 1 million", theirs, target, shown_as)


def small_screens():
    query = inputs.query_hash()
    for size in (100, 200, 1000):
        few = nethash.HashIndex(inputs.distinct_hashes(size))
        ours, theirs = medians(
            partial(few.screen, query), partial(few.query, query, limit=0), runs=101
        )
        work = f"`HashIndex.screen`, {size:,} hashes"
        yield against(work, ours, "a query that lists none", theirs, 25)


def small_questions():
    """They take turns with release 0.2.0, each in a process of its own. What is left is about 150
    NumPy calls on a few numbers each, and for listed matches, three Pydantic models apiece.
    """
    with tempfile.TemporaryDirectory() as folder:
        nethash.write_hashes(
            file := Path(folder, "hashes"), [inputs.query_hash(), *inputs.distinct_hashes(1000)]
        )
        environments = os.environ, os.environ | unpacked("0.2.0")
        command = [sys.executable, "-c", _SMALL_QUESTIONS, file]
        rounds = [
            [json.loads(subprocess.check_output(command, env=env)) for env in environments]
            for _ in range(7)
        ]
    works = "`HashIndex.query` of 1,000 hashes, listing none", "The same, listing 50", "`compare`"
    for work, ours, theirs in zip(works, *np.median(rounds, axis=0), strict=True):
        if work == "`compare`":
            yield Row(work, duration(ours))
        else:
            yield against(work, ours, "release 0.2.0", theirs, 0.4)


def similarity_map():
    arrays = [inputs.dense_weighted(246, seed) for seed in range(227)]
    (seconds,) = medians(lambda: nethash.similarity_map(map(nethash.hash_network, arrays)), runs=3)
    work = "Map of 227 networks of 246 nodes, from arrays"
    paper, shown_as = "the paper, on its hardware: 68 s", "Hash and map 227 networks of 246 nodes"
    yield Row(work, duration(seconds), paper, "", "about 1 s", seconds < 1.2, shown_as)
    (seconds,) = medians(partial(nethash.similarity_map, inputs.distinct_hashes()), runs=3)
    yield Row("Map of 2,000 hashes", duration(seconds))


def graspologic():
    """It needs an older NumPy, so GRASPOLOGIC_PYTHON names an interpreter that has it."""
    pair = [nethash.simulate("SmoothGraphon-1", 246, seed=seed) for seed in range(2)]
    (ours,) = medians(lambda: nethash.compare(*map(nethash.hash_network, pair)), runs=101)
    work = "Hash and compare two 246-node networks"
    row = Row(work, duration(ours), shown_as=work)
    if python := os.environ.get("GRASPOLOGIC_PYTHON"):
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, pair)
            theirs = float(
                subprocess.check_output([python, "-W", "ignore", "-c", _GRASPOLOGIC, file.name])
            )
        row.yardstick = f"graspologic's `latent_distribution_test`: {duration(theirs)}"
        row.ratio = f"1/{theirs / ours:,.0f}"
    yield row


def _read_and_number(path):
    import pandas as pd

    frame = pd.read_csv(path)
    return pd.factorize(pd.concat([frame.source, frame.target]))


def reading():
    import pandas as pd

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        costs = {}
        for kind, edges in (
            ("plain", 500_000),
            ("plain", 5_000_000),
            ("weighted", 5_000_000),
            ("named", 5_000_000),
        ):
            path = Path(folder, "edges.csv")
            frame = pd.DataFrame(
                rng.integers(edges // 10, size=(edges, 2)), columns=["source", "target"]
            )
            if kind == "weighted":
                frame["weight"] = rng.random(edges).round(6)
            ("n" + frame.astype(str) if kind == "named" else frame).to_csv(path, index=False)
            rival = partial(_read_and_number if kind == "named" else pd.read_csv, path)
            ours, theirs = medians(partial(nethash.read_network, path), rival, runs=5)
            if kind == "plain":
                costs[edges] = ours, inputs.in_new_process(_memory_to_read, path)
            if edges == 5_000_000:
                work = f"`read_network`, 5 million edges, {kind}"
                shown_as = "Read 5 million edges, plain / weighted / named"
                yield against(
                    work, ours, "`pandas.read_csv`, and for names `factorize`", theirs, 2, shown_as
                )
    (small_time, small_memory), (time, memory) = costs.values()
    ratios = time / small_time, memory / small_memory
    yield Row(
        "the same, plain, against a tenth of the edges",
        f"{duration(time)}, {memory / 1e6:.0f} MB",
        f"our own: {duration(small_time)}, {small_memory / 1e6:.0f} MB",
        "{:.1f}× time, {:.1f}× memory".format(*ratios),
        "≤ 12×",
        max(ratios) <= 12,
    )


def small_files():
    """A study's files, each read and hashed on one core."""
    rng = np.random.default_rng(0)
    series = rng.normal(size=(300, 200)) + rng.normal(size=(300, 1))
    pairs = np.argwhere(np.triu(rng.random((70, 70)) < 0.64, 1)) + 1
    edges = np.column_stack([pairs, rng.integers(1, 2000, len(pairs))])
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for what, cells, spelling, target in (
            ("text matrix, 200 nodes", np.corrcoef(series.T), "%.6f", 2),
            ("time series, 200 regions, 300 time points", series, "%.6f", 2),
            ("edge list, 70 nodes, 1,500 edges", edges[:1500], "%d", 10),
        ):
            path = Path(folder, "network.txt")
            np.savetxt(path, cells, fmt=spelling)
            read = nethash.ReadOptions(correlate=cells is series)
            ours, theirs = medians(
                partial(nethash.hash_network, path, read=read), partial(np.loadtxt, path), runs=101
            )
            work = f"Read and hash on one core: {what}"
            yield against(work, ours, "`numpy.loadtxt`", theirs, target)


def _memory_to_read(path):
    with path.open("rb") as file:  # loads the kernels, which is no part of the growth
        nethash.read_network(b"".join(itertools.islice(file, 200_001)))
    ctypes.CDLL(None).malloc_trim(0)  # or the small file would reuse that memory, uncounted
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = memory_bytes(field="VmRSS")
    nethash.read_network(path)
    return memory_bytes() - before


def commands():
    files = [
        Path(__file__).parents[2] / f"tests/expected/{n}.csv" for n in ("smooth40", "blocks36")
    ]
    program = Path(sys.executable).with_name("nethash")
    lines = [
        [program, "--help"],
        [program, "compare", *files],
        [sys.executable, "-c", "import scipy.sparse, scipy.special"],
    ]
    runs = (partial(subprocess.run, line, check=True, capture_output=True) for line in lines)
    help, compare, theirs = medians(*runs, runs=15)
    yield against("`nethash --help`", help, "importing SciPy", theirs, 1)
    yield against("`nethash compare`, two small CSV files", compare, "importing SciPy", theirs, 2.5)
