import functools
import io
from pathlib import Path

import numpy as np
import pytest

import nethash

EXPECTED = Path(__file__).parents[1] / "expected"
KEEP = nethash.Recipe(negatives="keep")
THREE_MOTIFS = ("triangle", "vshape", "threestar")
ALL_MOTIFS = (*THREE_MOTIFS, "fourcycle")
METHODS = ("edgeworth", "classic", "normal")


def random_matrix(seed, nodes=14, density=0.5, weighted=True):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((nodes, nodes)) < density, 1) * 1.0
    upper[np.arange(nodes - 1), np.arange(1, nodes)] = 1  # no node is isolated
    if weighted:
        upper *= np.round(rng.gamma(2, 0.4, upper.shape) + 0.0001, 4)
    return upper + upper.T


def as_csv(matrix):
    stream = io.BytesIO()
    np.savetxt(stream, matrix, delimiter=",", fmt="%.17g")
    return stream.getvalue()


@functools.cache
def hashed(seed, graphon="SmoothGraphon-1", nodes=100, motifs=("triangle", "vshape")):
    return nethash.hash_network(nethash.simulate(graphon, nodes, seed=seed), motifs)


def entries(prefix, seeds, graphon="SmoothGraphon-1", **metadata):
    return [
        nethash.Entry(name=f"{prefix}{seed}", metadata=metadata, hash=hashed(seed, graphon))
        for seed in seeds
    ]


def flat(value, prefix=""):
    """Nested results as one mapping, which pytest.approx can compare."""
    value = value.model_dump() if hasattr(value, "model_dump") else value
    if not isinstance(value, dict | list | tuple):
        return {prefix: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for name, item in items for k, v in flat(item, f"{prefix}/{name}").items()}


def assert_close(actual, expected, tolerance=1e-9, ignore=()):
    actual, expected = (
        {name: value for name, value in flat(side).items() if not name.endswith(ignore)}
        for side in (actual, expected)
    )
    assert actual == {
        name: pytest.approx(value, rel=tolerance, abs=tolerance * 1e-3)
        if isinstance(value, float)
        else value
        for name, value in expected.items()
    }


def figures_of(answer):
    """Without what depends on how the question was put: its words, and its participants."""
    words = "/summary", "/methods", "/a/name", "/b/name", "/participants"
    return {name: value for name, value in flat(answer).items() if not name.startswith(words)}


def codes(notes):
    return {note.code for note in notes}
