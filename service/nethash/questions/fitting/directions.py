"""Similarity under a fit, within a collection and between hospitals, and what lies behind it."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nethash.entries.people import People, keys_at
from nethash.entries.records import FitCache, Records
from nethash.entries.scope import Scope
from nethash.inference.columns import SHAPE, HashColumns
from nethash.inference.paging import Page, page_of, value_at
from nethash.inference.shape import SHAPE_NAMES, in_own_units
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.regression import BLAS_FROM_ROWS, NO_BATCH
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE, unit_rows, whitening_of
from nethash.messages.questions import FitOptions
from nethash.questions.fitting.defaults import Asked, Defaults
from nethash.questions.fitting.reference import Reference, Subject, in_blocks, passing, with_batch
from nethash.support.arrays import Floats, Ints, Mask, keyed_uniform, smallest
from nethash.support.compiled import in_threads
from nethash.support.errors import InputError
from nethash.support.models import Model, Note, left_out_if_none
from nethash.support.words import feature_words

_SINGLE_PRECISION = 1e-4  # more than a cosine loses in it
_SPARE = 1.25  # the system gives memory only to the rows that are written
_FEWEST_FOR_PEERS = 10
_SCANS_EACH = 1, 2, 4, 20  # one, unless there are too few people for a fit


class Space:
    """Every visible entry's direction, in single precision, which halves the time of a search."""

    outlasts_writes = True

    def __init__(self, reference: Reference, visible: Mask, same: "Space | None") -> None:
        """`same` is an earlier space with the same fit, whose directions still hold."""
        self.reference = reference
        fit_bytes = 3 * reference.residuals.z.nbytes  # which makes the fit before threads need it
        self.derived: FitCache = same.derived.successor() if same else FitCache()
        """What is worked out from the directions, and lasts as long as they do."""
        self.placed: Mask = visible & reference.design.complete
        self.batches = reference.design.batches_among(self.placed)
        self.notes = reference.design.incomplete_notes(visible)

        is_new = self.placed.copy()
        if same and len(same._room) >= len(visible):
            # The earlier space may be in use, but it looks at none of the rows that are written.
            self._room: NDArray[np.float32] = same._room
            is_new[: len(same.placed)] &= ~same.placed
        else:
            rows = int(len(visible) * _SPARE)
            self._room = np.zeros((rows, len(reference.names.all)), np.float32)
        self._directions = self._room[: len(visible)]
        self.nbytes = self._directions.nbytes + fit_bytes

        def place(block: Ints) -> None:
            self._directions[block] = self.directions(block)

        in_threads(place, in_blocks(np.flatnonzero(is_new)))

    def directions(self, positions: Ints) -> Floats:
        return self.reference.residuals.directions(self.reference.z(positions))

    def rough_similarities(self, rows: Ints, columns: Ints) -> Floats:
        return (self._directions[rows] @ self._directions[columns].T).astype(float)

    def _z_of(self, subject: Subject) -> Floats:
        row = subject.row(self.reference)  # which refuses a subject that lacks a covariate
        if subject.position is None:
            return self.reference.residuals.z_of(row)
        return self.reference.z(np.array([subject.position]))

    def direction_of(self, subject: Subject) -> Floats:
        direction: Floats = self.reference.residuals.directions(self._z_of(subject))[0]
        return direction

    def z_by_feature(self, subject: Subject) -> dict[str, float]:
        pairs = zip(self.reference.names.all, self._z_of(subject)[0].tolist(), strict=True)
        return dict(itertools.compress(pairs, self.reference.residuals.in_use))

    def nearest(
        self, direction: Floats, among: Mask, ids: Ints, limit: int, cursor: str | None
    ) -> tuple[Page, Floats]:
        """A page and its similarities. Single precision finds candidates, and double ranks them."""
        rough, later = self._directions @ -direction.astype(np.float32), among
        if cursor:
            later = among & (rough > value_at(cursor, rough, among, ids) + _SINGLE_PRECISION)
        following = smallest(rough, later, limit + 1, ids)
        reach = rough[following[-1]] + _SINGLE_PRECISION if len(following) > limit else np.inf
        close = np.flatnonzero(rough <= reach)
        close = close[among[close]]
        cosines = [np.einsum("rf,f->r", self.directions(at), direction) for at in in_blocks(close)]
        similarities = np.clip(np.concatenate([np.empty(0), *cosines]), -1, 1)
        page = page_of(-similarities, np.ones(len(close), bool), ids[close], limit, cursor)
        return page._replace(positions=close[page.positions]), similarities[page.positions]

    def at_least_as_similar(
        self, direction: Floats, needs_covariates: bool, least: float, hidden: Ints
    ) -> Mask:
        """Marks the `hidden` entries that count. They are measured from the centre of the fit.

        Unless it `needs_covariates`, one that lacks any is taken for the reference's average.
        """
        reference, similar = self.reference, [np.zeros(0, bool)]
        complete, average = reference.design.complete, reference.fitted.covariates.mean(axis=0)
        for block in in_blocks(hidden, BLAS_FROM_ROWS):
            rows = reference.rows(block)
            covariates = np.where(complete[block, None], rows.covariates, average)
            rows = replace(rows, batches=np.full(len(block), NO_BATCH), covariates=covariates)
            with np.errstate(all="ignore"):  # a hidden entry's values may be extreme
                directions = reference.residuals.directions(reference.residuals.z_of(rows))
            similar.append(np.einsum("rf,f->r", directions, direction) >= least)
        counting: Mask = np.concatenate(similar)
        return counting & complete[hidden] if needs_covariates else counting


def space_for(
    scope: Scope,
    request: Asked,
    visible: Mask,
    people: People,
    names: FeatureNames,
    subject: Subject | None = None,
    *,
    is_across_peers: bool,
) -> tuple[Space, Asked, list[Note]]:
    """Also returns what `Defaults.settle` does. Both are kept, since a search takes less time."""
    records, fewest = scope.records, _FEWEST_FOR_PEERS if is_across_peers else FEWEST_IN_REFERENCE
    asked = with_batch(records, visible, request, subject)
    given = asked.model_dump_json(include={"batch", "covariates", "person", "reference"})
    setting = frozenset(records.site_names.items()), repr(records.fields), is_across_peers
    defaults = records.fits.get(
        ("defaults", np.packbits(visible).tobytes(), given, setting),
        lambda _: Defaults(records, visible, asked, people, fewest, is_across_peers),
    )
    request, ignored = defaults.settle(asked, subject)
    members = passing(scope, request.reference, visible)
    fit_options = {*FitOptions.model_fields, "reference"}
    options = request.model_dump_json(include=fit_options, exclude_unset=True)

    def make(earlier: Space | None) -> Space:
        reference = Reference(
            records, members, request, people, names, _SCANS_EACH, fewest, ranked=visible
        )
        if earlier and not reference.take_fit_from(earlier.reference):
            earlier = None  # which frees its memory before the new space takes as much
        return Space(reference, visible, earlier)

    left_out = np.flatnonzero(scope.visible() & ~visible).tobytes()  # as a peer's repeat does
    return records.fits.get((names, options, setting, left_out), make), request, ignored


class Nearest(NamedTuple):
    positions: Ints
    similarities: Floats
    features: int
    """How many both sides have."""


def nearest_to(
    z: Mapping[str, float],
    fit: Reference,
    among: Mask,
    ids: Ints,
    limit: int,
    own_scans: Mask | None = None,
) -> Nearest:
    """`z` comes from the subject's own hospital. If that is this one, give its `own_scans`."""
    names = fit.names.all
    shared = [k for k, name in enumerate(names) if fit.residuals.in_use[k] and name in z]
    if not shared:
        raise InputError("The two sides share no feature. Hash with the same motifs and systems.")
    people, centre = fit.residuals.noise[:, shared], np.zeros(len(shared))
    if own_scans is not None:
        centre = fit.residuals.centre[shared]
        if not (is_own := own_scans[fit.with_others]).all():
            people = people[~is_own]
    whitening = whitening_of(people)

    def directions(rows: Floats) -> Floats:
        return unit_rows((rows - centre) @ whitening)

    (direction,) = directions(np.array([[z[names[k]] for k in shared]]))
    positions = np.flatnonzero(among)
    cosines = [directions(fit.z(at)[:, shared]) @ direction for at in in_blocks(positions)]
    similarities = np.clip(np.concatenate([np.empty(0), *cosines]), -1, 1)
    best = smallest(-similarities, np.ones(len(positions), bool), limit, ids[positions])
    return Nearest(positions[best], similarities[best], len(shared))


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
    own, reference = space.z_by_feature(subject), space.reference
    z = np.where(np.isnan(reference.rows(positions).values), np.nan, reference.z(positions))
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
        kept = earlier._best if earlier else {}
        if earlier:
            is_new[: len(earlier._among)] &= ~earlier._among
        # While the earlier sample stands, only a new entry can take a place in it.
        new, sample_stands = np.flatnonzero(is_new), among[[*kept]].all()
        rivals = np.append(new, np.fromiter(kept, int)) if sample_stands else np.flatnonzero(among)
        draws, everyone = keyed_uniform(ids[rivals]), np.ones(len(rivals), bool)
        sample = rivals[smallest(draws, everyone, _SAMPLE, ids[rivals])].tolist()
        best = {k: found for k, found in kept.items() if k in sample and among[found[1]]}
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
