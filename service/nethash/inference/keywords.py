"""The names and types behind each `**options`, for editors and type checkers.

The models of `options` give their defaults and meanings, and a test keeps the two in step.
"""

from collections.abc import Sequence
from typing import TypedDict

from nethash.choices import Alternative, Combine, Method, Order


class MotifKeywords(TypedDict, total=False):
    motifs: Sequence[str] | None


class SmoothingKeywords(MotifKeywords, total=False):
    smoothing: float
    seed: int


class PairKeywords(SmoothingKeywords, total=False):
    alternative: Alternative
    combine: Combine
    margin: float | None


class CompareKeywords(PairKeywords, total=False):
    method: Method
    level: float


class QueryKeywords(PairKeywords, total=False):
    method: Method
    alpha: float
    order: Order
    limit: int | None
