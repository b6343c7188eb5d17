"""Each entry's direction under a fit, in which `nearest` searches when it does not go by shape."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nethash.entries.people import People
from nethash.entries.records import FitCache
from nethash.entries.scope import Scope
from nethash.inference.paging import Page, page_of, value_at
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.regression import BLAS_FROM_ROWS, NO_BATCH
from nethash.messages.questions import AboutSubject, FitOptions
from nethash.questions.fitting.reference import Reference, StoredFit, Subject, in_blocks, passing
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.compiled import in_threads

_SINGLE_PRECISION = 1e-4  # more than a cosine loses in it
_SPARE = 1.25  # the system gives memory only to the rows that are written
_SCANS_EACH = 1, 2, 4, 20  # one, unless there are too few people for a fit


class Space:
    """Every visible entry's direction, in single precision, which halves the time of a search."""

    outlasts_writes = True

    def __init__(self, reference: Reference, visible: Mask, same: "Space | None") -> None:
        """`same` is an earlier space with the same fit, whose directions still hold."""
        self.fit: StoredFit = StoredFit(reference, same.fit if same else None)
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
        self.nbytes = self._directions.nbytes + 2 * self.fit.fitted.values.nbytes

        def place(block: Ints) -> None:
            self._directions[block] = self.directions(block)

        in_threads(place, in_blocks(np.flatnonzero(is_new)))

    def directions(self, positions: Ints) -> Floats:
        return self.fit.residuals.directions(self.fit.z(positions))

    def rough_similarities(self, rows: Ints, columns: Ints) -> Floats:
        return (self._directions[rows] @ self._directions[columns].T).astype(float)

    def _z_of(self, subject: Subject) -> Floats:
        row = subject.row(self.fit.reference)  # which refuses a subject that lacks a covariate
        if subject.position is None:
            return self.fit.residuals.z_of(row)
        return self.fit.z(np.array([subject.position]))

    def direction_of(self, subject: Subject) -> Floats:
        direction: Floats = self.fit.residuals.directions(self._z_of(subject))[0]
        return direction

    def z_by_feature(self, subject: Subject) -> dict[str, float]:
        pairs = zip(self.fit.reference.names.all, self._z_of(subject)[0].tolist(), strict=True)
        return dict(itertools.compress(pairs, self.fit.residuals.in_use))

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
        residuals, reference, similar = self.fit.residuals, self.fit.reference, [np.zeros(0, bool)]
        complete, average = reference.design.complete, self.fit.fitted.covariates.mean(axis=0)
        for block in in_blocks(hidden, BLAS_FROM_ROWS):
            rows = reference.rows(block)
            covariates = np.where(complete[block, None], rows.covariates, average)
            rows = replace(rows, batches=np.full(len(block), NO_BATCH), covariates=covariates)
            with np.errstate(all="ignore"):  # a hidden entry's values may be extreme
                directions = residuals.directions(residuals.z_of(rows))
            similar.append(np.einsum("rf,f->r", directions, direction) >= least)
        counting: Mask = np.concatenate(similar)
        return counting & complete[hidden] if needs_covariates else counting


def space_for(
    scope: Scope,
    request: AboutSubject,
    visible: Mask,
    people: People,
    names: FeatureNames,
    fewest: int,
) -> Space:
    records, members = scope.records, passing(scope, request.reference, visible)
    fit_options = {*FitOptions.model_fields, "reference"}
    options = request.model_dump_json(include=fit_options, exclude_unset=True)
    key = frozenset(records.site_names.items()), names, options, repr(records.fields), fewest

    def make(earlier: Space | None) -> Space:
        reference = Reference(records, members, request, people, names, _SCANS_EACH, fewest)
        if earlier and not reference.fits_like(earlier.fit.reference):
            earlier = None  # which frees its memory before the new space takes as much
        return Space(reference, visible, earlier)

    return records.fits.get(key, make)
