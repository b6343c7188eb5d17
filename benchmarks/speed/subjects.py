"""`nearest` over a million entries on a real server process, and the memory of `cohorts`."""

import ctypes
import functools
import json
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import nethash
from benchmarks.speed.inputs import in_new_process
from benchmarks.speed.service import as_another_scan, batch_body, fill, peak_memory, post, serving
from benchmarks.speed.timing import Row, against, duration, medians, memory_bytes

ENTRIES, SYSTEMS, NEIGHBOURS = 1_000_000, 8, 20
COHORT_ENTRIES = 200_000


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


def _after_writes(server, ask, batch, runs):
    """The times of the first question after a write, and of the second."""
    first = partial(ask)
    return medians(
        first,
        ask,
        before=lambda work: work is first and post(server, "c/entries", batch()),
        runs=runs,
    )


def nearest():
    hashes = profiled_hashes()
    plain = {"hash": hashes[0].model_dump()}
    adjusted = plain | {"covariates": ["age"], "metadata": {"age": 40}, "by": "group"}
    with tempfile.TemporaryDirectory() as folder, serving(f"sqlite:///{folder}/speed.db") as server:
        fill(server, "c", ENTRIES, hashes)
        search = flat_search(hashes)
        for label, body in (("", plain), (", with a covariate and `by`", adjusted)):
            work = f"HTTP `nearest`, 1 million entries of {SYSTEMS} systems{label}"
            shown_as = None if label else "HTTP `nearest` of 1 million, with 8 systems"
            ask = partial(post, server, "c/nearest", json.dumps(body))
            # The pause lets one side's idle threads stop spinning before the other is timed.
            ours, theirs = medians(ask, search, runs=31, pause=0.15)
            yield against(work, ours, "FAISS's flat search", theirs, 3, shown_as)
            for count, target, runs in ((1, 3, 31), (1000, None, 5)):
                cold, warm = _after_writes(server, ask, partial(batch_body, count, hashes), runs)
                written = f"{work}, right after a write of {count:,}"
                if target:
                    shown = None if label else "The same, right after one entry is stored"
                    yield against(written, cold, "the next one", warm, target, shown)
                else:
                    shown = None if label else "The same, after 1,000, which change the fit"
                    yield Row(written, duration(cold), "", "", "< 2 s", cold < 2, shown)
        server.admin.outliers("c")
        total = sum(peak_memory(server))
    work = "1 million entries with profiles: peak memory, with the hashing worker"
    shown_as = "Its peak memory, with the hashing worker"
    yield Row(work, f"{total / 1e6:,.0f} MB", "", "", "< 2 GB", total < 2e9, shown_as)


def _cohorts_memory(systems, categories):
    """The extra memory of one question, and its time or its refusal. Two scans make a person."""
    names, rng = np.repeat(range(systems), 4), np.random.default_rng(0)
    atlas = nethash.read_atlas([f"system {k:02}" for k in names])
    networks = (rng.gamma(4, 1, (len(names),) * 2) for _ in range(1000))
    hashes = [nethash.hash_network(network, systems=atlas) for network in networks]
    fields = [f"field {k}" for k in range(categories)]
    local = nethash.LocalCollection(
        nethash.Entry.model_construct(
            name=f"sub-{k // 2}",
            metadata={"group": "ab"[k // 2 % 2], "site": k // 2000, "age": rng.uniform(5, 80)}
            | {field: f"value {rng.integers(50)}" for field in fields},
            hash=as_another_scan(hashes[k % len(hashes)], k),
        )
        for k in range(COHORT_ENTRIES)
    )
    ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed above would hide what is used
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = memory_bytes(field="VmRSS"), time.perf_counter()
    try:
        local.cohorts({"group": "a"}, {"group": "b"}, covariates=fields or ["age"])
        outcome = "in"
    except nethash.InputError:
        outcome = "refused in"
    return memory_bytes() - before, f"{outcome} {duration(time.perf_counter() - start)}"


def cohorts():
    for systems, categories, label in (
        (32, 0, "32 systems"),
        (8, 1, "one 50-value covariate"),
        (8, 10, "ten of them"),
    ):
        extra, outcome = in_new_process(_cohorts_memory, systems, categories)
        measured = f"{extra / 1e6:,.0f} MB, {outcome}"
        work = f"Adjusted cohorts on {COHORT_ENTRIES:,} entries, {label}"
        yield Row(work, measured, "", "", "< 1 GB", extra < 1e9)
