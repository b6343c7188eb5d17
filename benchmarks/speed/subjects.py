"""`nearest` over a million entries with profiles, on a real server process."""

import functools
import json
import tempfile
from functools import partial

import numpy as np

import nethash
from benchmarks.speed.service import batch_body, fill, peak_memory, post, serving
from benchmarks.speed.timing import Row, against, duration, medians

ENTRIES, SYSTEMS, NEIGHBOURS = 1_000_000, 8, 20


@functools.cache
def profiled_hashes(count=20_000):
    systems = np.arange(64) % SYSTEMS
    atlas, rng = nethash.read_atlas([f"system {k}" for k in systems]), np.random.default_rng(0)
    networks = (
        nethash.simulate("SmoothGraphon-1", 64, weighted=True, seed=rng) for _ in range(count)
    )
    return [nethash.hash_network(network, systems=atlas) for network in networks]


def flat_search(hashes):
    """FAISS's exact search of the same entries' features, scaled to length 1."""
    import faiss

    rows = [
        [np.log(h.density), *(m.scaled_moment for m in h.motifs.values()), *h.profile.blocks]
        for h in hashes
    ]
    vectors = np.array((rows - np.mean(rows, axis=0)) / np.std(rows, axis=0), np.float32)
    faiss.normalize_L2(vectors)
    index = faiss.IndexFlatIP(vectors.shape[1])
    index.add(np.resize(vectors, (ENTRIES, vectors.shape[1])))
    return partial(index.search, vectors[:1], NEIGHBOURS)


def nearest():
    hashes = profiled_hashes()
    plain = {"hash": hashes[0].model_dump()}
    adjusted = plain | {"covariates": ["age"], "metadata": {"age": 40}, "by": "group"}
    with tempfile.TemporaryDirectory() as folder, serving(f"sqlite:///{folder}/speed.db") as server:
        fill(server, "c", ENTRIES, hashes)
        search = flat_search(hashes)
        for label, body in (("", plain), (", with a covariate and `by`", adjusted)):
            work = f"HTTP `nearest`, 1 million entries of {SYSTEMS} systems{label}"
            shown_as = (
                None if label else "HTTP `nearest` of 1 million, 8 systems, warm / after a write"
            )
            ask = partial(post, server, "c/nearest", json.dumps(body))
            # The pause lets one side's idle threads stop spinning before the other is timed.
            ours, theirs = medians(ask, search, runs=31, pause=0.15)
            yield against(work, ours, "FAISS's flat search", theirs, 3, shown_as)
            (cold,) = medians(
                ask, before=lambda _: post(server, "c/entries", batch_body(1, hashes)), runs=5
            )
            work += ", right after a write"
            yield Row(work, duration(cold), "", "", "< 2 s", cold < 2, shown_as)
        server.admin.outliers("c")
        total = sum(peak_memory(server))
    work = "1 million entries with profiles: peak memory, with the hashing worker"
    shown_as = "Its peak memory, with the hashing worker"
    yield Row(work, f"{total / 1e6:,.0f} MB", "", "", "< 2 GB", total < 2e9, shown_as)
