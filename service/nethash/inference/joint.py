"""Wald's test of all motifs at once."""

import numpy as np
from scipy.special import chdtrc

from nethash.arrays import Floats, Mask
from nethash.inference.columns import HashColumns, Term

# Relative to a unit diagonal, a direction with less variance than this is rounding.
_NO_VARIANCE = 1e-10


def joint_pvalues(x: HashColumns, y: HashColumns, testable: Mask) -> Floats:
    """NaN where no motif is testable. Motifs that move as one count once."""
    unbiased = [side.term(Term.THETA) - side.term(Term.JACKKNIFE_BIAS) for side in (x, y)]
    covariance = _adaptive_covariance(x) + _adaptive_covariance(y)
    scale = _inverse_root(np.diagonal(covariance, axis1=1, axis2=2), 0) * testable.T
    variances, directions = np.linalg.eigh(_scaled(covariance, scale))
    weights = _inverse_root(variances, _NO_VARIANCE)
    along = np.einsum("kmd,km->kd", directions, (unbiased[0] - unbiased[1]).T * scale)
    freedom = np.count_nonzero(weights, axis=1)
    with np.errstate(over="ignore"):
        statistic = np.square(along * weights).sum(axis=1)
    return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), statistic), np.nan)


def _adaptive_covariance(side: HashColumns) -> Floats:
    """J − ⅔ J₂, with its eigenvalues relative to J raised to ⅓."""
    node, pair = side.covariances(pairs=False), side.covariances(pairs=True)
    diagonal = np.diagonal(node, axis1=1, axis2=2)
    scale = _inverse_root(diagonal, 1e-100)
    variances, directions = np.linalg.eigh(_scaled(node, scale))
    whiten = directions * _inverse_root(variances, _NO_VARIANCE)[:, None, :]
    shares, axes = np.linalg.eigh(whiten.mT @ _scaled(pair, scale) @ whiten)
    root = directions * np.sqrt(np.maximum(variances, 0))[:, None, :] @ axes
    kept = np.maximum(1 - 2 / 3 * shares, 1 / 3)
    return _scaled(root * kept[:, None, :] @ root.mT, np.sqrt(diagonal))


def _scaled(matrices: Floats, scale: Floats) -> Floats:
    return matrices * scale[:, :, None] * scale[:, None, :]


def _inverse_root(values: Floats, least: float) -> Floats:
    return np.where(values > least, 1 / np.sqrt(np.maximum(values, 1e-300)), 0)
