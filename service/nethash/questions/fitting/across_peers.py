"""Similarity between hospitals, each of which has removed its own scanner's effect."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nethash.entries.records import Records
from nethash.inference.subjects.residuals import unit_rows, whitening_of
from nethash.questions.fitting.reference import StoredFit, in_blocks
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.errors import InputError

FEWEST_FOR_PEERS = 10


class Nearest(NamedTuple):
    positions: Ints
    similarities: Floats
    features: int
    """How many both sides have."""


def nearest_to(
    z: Mapping[str, float],
    fit: StoredFit,
    among: Mask,
    ids: Ints,
    limit: int,
    own_scans: Mask | None = None,
) -> Nearest:
    """`z` comes from the subject's own hospital. Its `own_scans` take no part in the whitening."""
    names = fit.reference.names.all
    shared = [k for k, name in enumerate(names) if fit.residuals.in_use[k] and name in z]
    if not shared:
        raise InputError("The two sides share no feature. Hash with the same motifs and systems.")
    people = fit.residuals.z[:, shared]
    if own_scans is not None and not (is_own := own_scans[fit.reference.positions]).all():
        people = people[~is_own]
    whitening = whitening_of(people)
    (direction,) = unit_rows(np.array([[z[names[k]] for k in shared]]) @ whitening)

    positions = np.flatnonzero(among)
    cosines = [
        unit_rows(fit.z(at)[:, shared] @ whitening) @ direction for at in in_blocks(positions)
    ]
    similarities = np.clip(np.concatenate([np.empty(0), *cosines]), -1, 1)
    best = smallest(-similarities, np.ones(len(positions), bool), limit, ids[positions])
    return Nearest(positions[best], similarities[best], len(shared))


def has_one_value(records: Records, field: str, among: Mask) -> bool:
    groups = records.grouping(field).groups[among]
    return bool(len(groups) and groups.min() == groups.max() > 0)
