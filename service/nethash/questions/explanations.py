"""What helps to judge a similarity: the features behind it, and what is typical."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field

from nethash.entries.people import keys_at
from nethash.entries.records import Records
from nethash.inference.columns import SHAPE, HashColumns
from nethash.inference.shape import SHAPE_NAMES, in_own_units
from nethash.questions.fitting.directions import Space
from nethash.questions.fitting.reference import Subject, in_blocks
from nethash.support.arrays import Floats, Ints, Mask, keyed_uniform, smallest
from nethash.support.models import Model, left_out_if_none
from nethash.support.words import feature_words

MOST_EXPLAINED = 100
_LEADING = 3
_NOTABLE_Z = 0.5
_SAMPLE = 15
_MOST_OWN_SCANS = 50


class FeatureByFit(Model):
    """One feature of a neighbour and of the subject, in standard deviations from the usual."""

    z: float | None = Field(description="Null if the neighbour lacks the feature.")
    subject_z: float
    contribution: float = Field(description="These add up to the similarity.")


class FeatureByShape(Model):
    """One coordinate of a neighbour and of the subject, in its own units."""

    value: float
    subject_value: float


class Explained(Model):
    """Why a neighbour and the subject are alike. These are absent without `explain`."""

    features: dict[str, FeatureByFit | FeatureByShape] | None = left_out_if_none("By name.")
    shared_most: list[str] | None = left_out_if_none("The features that the two share most.")
    differs_most: list[str] | None = left_out_if_none("Those in which they differ most.")
    explanation: str | None = left_out_if_none("The first of each, in words.")


def explained_by_fit(space: Space, subject: Subject, positions: Ints) -> Iterator[Explained]:
    """A cosine is a sum with a term for each whitened feature, and that is its contribution."""
    own, reference = space.z_by_feature(subject), space.fit.reference
    z = np.where(np.isnan(reference.rows(positions).values), np.nan, space.fit.z(positions))
    terms = space.directions(positions) * space.direction_of(subject)
    for row_of_z, row_of_terms in zip(z.tolist(), terms.tolist(), strict=True):
        features = {
            name: FeatureByFit(z=None if np.isnan(z) else z, subject_z=own[name], contribution=term)
            for name, z, term in zip(reference.names.all, row_of_z, row_of_terms, strict=True)
            if name in own
        }
        blocks = {name: feature for name, feature in features.items() if ":" in name}
        shared, gaps = {}, {}
        for name, feature in (blocks or features).items():
            if feature.z is None:
                continue
            low, high = sorted([feature.z, feature.subject_z])
            if (low > _NOTABLE_Z or high < -_NOTABLE_Z) and feature.contribution > 0:
                shared[name] = feature.contribution
            if high - low > _NOTABLE_Z:
                gaps[name] = high - low
        leading = _largest(shared, _LEADING)
        differing = _largest({n: gap for n, gap in gaps.items() if n not in leading}, _LEADING)
        likeness = "share nothing unusual"
        if leading:
            side = "high" if own[leading[0]] > 0 else "low"
            likeness = f"are most alike in {feature_words(leading[0])}, where both are {side}"
        yield Explained(
            features={**features},
            shared_most=leading,
            differs_most=differing,
            explanation=_in_words(likeness, [*map(feature_words, differing)]),
        )


def explained_by_shape(subject: HashColumns, neighbours: HashColumns) -> Iterator[Explained]:
    own, others = in_own_units(subject), in_own_units(neighbours)
    gaps = subject.data[SHAPE] - neighbours.data[SHAPE]  # on the distance's own scale
    for values, differences in zip(others.T.tolist(), np.abs(gaps).T.tolist(), strict=True):
        sizes = {n: gap for n, gap in zip(SHAPE_NAMES, differences, strict=True) if gap >= 0}
        closest = [min(sizes, key=sizes.__getitem__)]
        differing = _largest({n: gap for n, gap in sizes.items() if gap > 1e-9}, 1)
        first, *last = (feature_words(name).lower() for name in closest + differing)
        yield Explained(
            features={
                name: FeatureByShape(value=value, subject_value=subject_value)
                for name, value, subject_value in zip(SHAPE_NAMES, values, own[:, 0], strict=True)
                if name in sizes
            },
            shared_most=closest,
            differs_most=differing,
            explanation=_in_words(f"are most alike in {first}", last),
        )


def _largest(sizes: dict[str, float], count: int) -> list[str]:
    return sorted(sizes, key=lambda name: -sizes[name])[:count]


def _in_words(likeness: str, differing: list[str]) -> str:
    """Completes "This network and its neighbour ..."."""
    difference = f"differ most in {differing[0]}" if differing else "hardly differ otherwise"
    return f"{likeness}. They {difference}."


class TypicalMatch:
    """The median, over a fixed sample of entries, of the best match among other people's.

    After a write it compares only the new entries, and still gives what a fresh start would.
    """

    outlasts_writes = True

    def __init__(
        self,
        records: Records,
        among: Mask,
        similarities: Callable[[Ints, Ints], Floats],
        person: str | None,
        earlier: "TypicalMatch | None",
    ) -> None:
        """`similarities` gives a row for each of its first positions."""
        ids, is_new, self.nbytes = records.ids, among.copy(), among.nbytes
        self._among: Mask = among
        draws = records.identities.column(("draw",), len(ids), lambda at: keyed_uniform(ids[at]))
        sample = smallest(draws, among, _SAMPLE, ids).tolist()
        best: dict[int, tuple[float, int]] = {}
        if earlier:
            is_new[: len(earlier._among)] &= ~earlier._among
            kept = earlier._best.items()
            best = {k: found for k, found in kept if k in sample and among[found[1]]}
        known, unknown = [*best], [position for position in sample if position not in best]
        best |= {position: (-np.inf, position) for position in unknown}
        for rows, columns in ((known, is_new), (unknown, among)):
            if not rows:
                continue
            for block in in_blocks(np.flatnonzero(columns)):
                for row, scores in zip(rows, similarities(np.array(rows), block), strict=True):
                    if not (is_better := (scores > best[row][0]) & (block != row)).any():
                        continue
                    for k in smallest(-scores, is_better, _MOST_OWN_SCANS, block).tolist():
                        own, other = keys_at(records, person, np.array([row, block[k]]))
                        if not own or own != other:
                            best[row] = float(scores[k]), int(block[k])
                            break
        self._best: dict[int, tuple[float, int]] = best
        scores = np.array([score for score, _ in best.values() if score > -np.inf])
        self.similarity = round(float(np.median(scores)), 3) if len(scores) else None
