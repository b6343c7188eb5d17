"""The holder's search of its own entries, for a peer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nethash.catalog.access.view import View
from nethash.entries.people import people_among
from nethash.inference.options import MotifChoice
from nethash.inference.shape import nearest_by_shape, shape_similarities
from nethash.messages.peers import PeerTerms
from nethash.messages.questions import AboutSubject
from nethash.peers.wire import CASES, MOST_RESULTS, PeerNearest, PeerQuery, PeerQuestion, PeerScreen
from nethash.questions.fitting.across_peers import FEWEST_FOR_PEERS, Nearest, nearest_to
from nethash.questions.fitting.defaults import kept_defaults
from nethash.questions.fitting.directions import space_for
from nethash.questions.fitting.reference import with_batch
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.errors import InputError
from nethash.support.models import Note

_NONE = np.empty(0, np.intp)


class Found(NamedTuple):
    listed: Ints
    searched: Mask
    counted: Ints | None = None
    notes: Sequence[Note] = ()
    qvalues: Floats | None = None
    by_fit: Nearest | None = None
    has_no_fit: bool = False


def search(view: View, question: PeerQuestion, terms: PeerTerms, own: Mask, among: Mask) -> Found:
    """At `counts`, whether an entry counts depends on itself and the question alone."""
    index, ids = view.records.index, view.records.ids
    most = {"counts": 0, "cases": CASES, "records": min(question.limit, MOST_RESULTS)}[terms.give]
    if isinstance(question, PeerQuery):
        options = question.model_copy(update={"order": "similarity", "limit": most})
        found = index.run_query(question.hash, options, among)
        return Found(found.best, among, np.flatnonzero(found.matches & among), found.warnings)
    if isinstance(question, PeerScreen):
        screen, tested = index.run_screen(question.hash, question, among), np.flatnonzero(among)
        first = smallest(screen.qvalues, screen.different, most, ids[tested])
        listed = tested[first] if terms.give == "records" else _NONE
        counted = tested[screen.different]
        return Found(listed, among, counted, screen.warnings, screen.qvalues[first])
    assert isinstance(question, PeerNearest)
    if question.z is None:
        x, y = index.sides(question.hash, MotifChoice())
        if terms.give != "counts":
            return Found(
                nearest_by_shape(x, y, among, ids, most or 1, None).positions[:most], among
            )
        is_as_similar = shape_similarities(x, y) >= (question.least_similarity or 0)
        return Found(_NONE, among, np.flatnonzero(among & is_as_similar))
    records = view.records
    fit = AboutSubject(hash=question.hash, reference=terms.reference, covariates=terms.covariates)
    try:
        people, names = people_among(records, own, None), records.features.names(own.nonzero()[0])
        fit = with_batch(records, own, fit)
        defaults = kept_defaults(records, own, fit, people, FEWEST_FOR_PEERS, is_across_peers=True)
        space = space_for(view, defaults.settle(fit)[0], own, people, names, FEWEST_FOR_PEERS)
        searched = people.distinct(among & space.placed)
        nearest = nearest_to(question.z, space.fit, searched, ids, most)
    except InputError:  # its words may name fields and values that the peer must not learn
        return Found(_NONE, among, has_no_fit=True)
    notes = space.fit.notes(space.fit.reference.design.batches(nearest.positions))
    return Found(nearest.positions, searched, notes=notes, by_fit=nearest)
