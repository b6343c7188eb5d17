"""One feature of an adjusted comparison, up close: its distributions, and each batch's estimate."""

from typing import Annotated

import numpy as np
from pydantic import Field

from nethash.inference.options import CohortOptions
from nethash.inference.results import Interval
from nethash.inference.subjects.adjusted import ABSOLUTE
from nethash.inference.subjects.sample import Sample
from nethash.support.arrays import Floats
from nethash.support.models import Model

_MOST_VALUES = 1000


class BatchEstimate(Model):
    """The same regression, on one batch alone."""

    batch: str
    a: int = Field(description="How many of the first cohort it holds.")
    b: int
    difference: float | None = Field(description="Null if it holds too few of either.")
    interval: Interval | None


class FeatureDetail(Model):
    """The feature that was asked for."""

    feature: str
    a: list[float] = Field(
        description="The first cohort's values, freed of batch and covariates, in rising order. "
        f"Past {_MOST_VALUES:,} networks, that many quantiles."
    )
    b: list[float]
    batches: list[BatchEstimate] = Field(description="The 50 largest, by name.")
    absolute: Annotated["FeatureDetail | None", ABSOLUTE] = None


def feature_detail(
    sample: Sample, name: str, options: CohortOptions, *, is_absolute: bool = False
) -> FeatureDetail:
    close = sample.fitted.close_up(name, is_absolute=is_absolute)
    in_first = close.scans.tested > 0
    a, b = _in_order(close.values[in_first]), _in_order(close.values[~in_first])
    detail = FeatureDetail(feature=name, a=a, b=b, batches=[])
    if sample.batch_name:
        by_site = close.by_site(sample.name_of_batch, options.level, options.alternative)
        for batch, tested, difference, interval in by_site:
            m, n = int(np.sum(tested > 0)), int(np.sum(tested == 0))
            own = BatchEstimate(batch=batch, a=m, b=n, difference=difference, interval=interval)
            detail.batches.append(own)
    if ":" in name and not is_absolute:
        detail.absolute = feature_detail(sample, name, options, is_absolute=True)
    return detail


def _in_order(values: Floats) -> list[float]:
    if len(values) > _MOST_VALUES:
        values = np.quantile(values, (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES)
    return sorted(values.tolist())
