"""Mistakes of one site that would spoil everyone's answer. Each warning names the site."""

import numpy as np

from nethash.entries.filter_words import field_words
from nethash.entries.records import Records
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.regression import FEWEST_IN_BATCH, NO_BATCH, group_medians
from nethash.inference.subjects.residuals import (
    BatchSpreads,
    in_another_unit,
    shuffled_below,
    stray_values,
)
from nethash.questions.fitting.design import Design
from nethash.support.arrays import Floats, Ints
from nethash.support.models import Doubt, Note
from nethash.support.words import counted, listed

_FAR_MORE, _LIKE_A_FAILURE = 2, 3  # times the median score of the other batches
_BEYOND_CHANCE = 0.001


def site_notes(
    records: Records, design: Design, positions: Ints, names: FeatureNames
) -> list[Note]:
    """Checks the covariates and profiles of the entries in a fit."""
    batches = design.batches(positions).astype(np.int64) + 1
    # A number for each pair of a storing site and a batch.
    sources = records.sites[positions].astype(np.int64) * int(batches.max() + 1) + batches
    notes = []
    for field, values in design.numbers(positions).items():
        notes += _number_notes(records, design.batch, positions, sources, field, values)
    if names.blocks:
        notes += _shuffled_notes(records, design.batch, positions, sources)
    return notes


def _number_notes(
    records: Records, batch: str, positions: Ints, sources: Ints, field: str, values: Floats
) -> list[Note]:
    suspect = in_another_unit(values, sources)
    suspect[~suspect] = stray_values(values[~suspect])
    if not suspect.any():
        return []
    here, elsewhere = (records.places(positions[side], batch) for side in (suspect, ~suspect))
    message = (
        f"In {counted(int(suspect.sum()), 'entry', 'entries')}{here}, {field} is "
        f"{_span(values[suspect])}. In the others{elsewhere}, it is {_span(values[~suspect])}. A "
        "code for a missing value, or another unit, spoils the adjustment for everyone. Have the "
        "values corrected, or leave those entries out with a filter."
    )
    reason = f"the values of {field}{here} look mistaken"
    details = {"field": field, "entries": int(suspect.sum())}
    return [Doubt(code="covariate-suspect", message=message, reason=reason, values=details)]


def dropped_block_notes(
    records: Records, batch: str, positions: Ints, names: FeatureNames
) -> list[Note]:
    """Warns if the entries have more blocks than the question can take."""
    beyond = records.profiles.has_blocks_beyond(positions, names.blocks)
    if not beyond.any():
        return []
    here, others = (records.places(positions[side], batch) for side in (beyond, ~beyond))
    message = (
        f"The entries' systems make more than {len(names.blocks):,} blocks, and only the commonest "
        f"are used. That leaves out blocks of {counted(int(beyond.sum()), 'entry', 'entries')}"
        f"{here}. Use sites or filter to choose entries with the same systems."
    )
    reason = f"the systems{here} differ from those of the entries{others}"
    values = {"entries": int(beyond.sum())}
    return [Doubt(code="blocks-left-out", message=message, reason=reason, values=values)]


def spread_notes(design: Design, spreads: BatchSpreads, in_question: Ints) -> list[Note]:
    """Warns of batches that vary far more than the rest, since a failure could hide there."""
    noisy = {
        batch: ratio
        for batch, (ratio, chance) in spreads.excesses.items()
        if batch != NO_BATCH and ratio >= _FAR_MORE and chance < _BEYOND_CHANCE
    }
    if not noisy:
        return []
    where = f"{field_words(design.batch)} {listed(sorted(map(design.batch_name, noisy)), 5)}"
    reason = f"the networks of {where} vary far more than the rest"
    message = (
        f"The networks of {where} lie up to {max(noisy.values()) ** 0.5:.1f} times as far from "
        "their centre as the others do. Each is judged beside its own batch, so a fault that most "
        "of them share goes unseen. Have it checked how they were measured and processed."
    )
    if any(noisy.get(batch, 1) >= _LIKE_A_FAILURE for batch in in_question.tolist()):
        return [Doubt(code="batch-varies", message=message, reason=reason)]
    return [Note(code="batch-varies", message=message)]


def _shuffled_notes(records: Records, batch: str, positions: Ints, sources: Ints) -> list[Note]:
    """Warns of sites whose table of systems is likely to be in the wrong order."""
    contrasts = records.profiles.contrasts(positions)
    held = ~np.isnan(contrasts)
    _, groups, sizes = np.unique(sources[held], return_inverse=True, return_counts=True)
    medians = group_medians(contrasts[held, None], groups, len(sizes))[:, 0]
    is_judged = sizes >= FEWEST_IN_BATCH
    line = shuffled_below(medians[is_judged].max(initial=1))
    if not (shuffled := (is_judged & (medians < line))[groups]).any():
        return []
    here = records.places(positions[held][shuffled], batch)
    reason = f"the regions of most scans{here} look shuffled"
    message = (
        f"Regions of one system are hardly better connected than others, so {reason}. Have the "
        "order of that table of systems checked, or leave those entries out with a filter."
    )
    return [Doubt(code="site-looks-shuffled", message=message, reason=reason)]


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{end:g}" for end in (values.min(), values.max())))
