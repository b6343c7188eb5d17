"""Sites or scanners side by side."""

import numpy as np

from nethash.answers.records import Records
from nethash.answers.reference import StoredFit
from nethash.arrays import Floats, Ints, Mask
from nethash.errors import InputError
from nethash.inference.batches import batch_offsets, largest_batches
from nethash.inference.columns import NODES
from nethash.inference.residuals import FEWEST_IN_BATCH
from nethash.messages.subjects import BatchSummary
from nethash.models import listed

_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95


def batch_summaries(
    records: Records, fit: StoredFit, positions: Ints, failed: Mask, feature: str
) -> list[BatchSummary]:
    """Counts are of all the `positions`, and the rest is of those that were fitted."""
    design, names = fit.reference.design, fit.reference.names.all
    if feature not in names:
        raise InputError(f"There is no feature {feature!r}. Choose from {listed(names, 50)}.")
    batches = design.batches(positions)
    shown, summaries = largest_batches(batches, design.batch_name), []
    for batch, offsets in zip(shown, batch_offsets(fit.fitted, shown), strict=True):
        within = batches == batch
        size = int(np.count_nonzero(within))
        is_placed = size >= FEWEST_IN_BATCH and not np.isnan(offsets).all()
        summary = BatchSummary(
            batch=design.batch_name(batch),
            size=size,
            failed=int(np.count_nonzero(failed & within)),
            nodes=np.median(records.index.columns.data[NODES, positions[within]]),
            offset=np.sqrt(np.nanmean(offsets**2)) if is_placed else None,
            furthest_in=names[np.nanargmax(np.abs(offsets))] if is_placed else None,
            quantiles=_quantiles(
                fit.fitted.values[fit.fitted.batches == batch, names.index(feature)]
            ),
        )
        summaries.append(summary)
    return summaries


def _quantiles(values: Floats) -> list[float] | None:
    held = values[~np.isnan(values)]
    return np.quantile(held, _QUANTILES).tolist() if len(held) else None
