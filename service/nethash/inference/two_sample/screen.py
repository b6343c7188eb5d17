"""The FDR screen of one hash against many."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from nethash.inference import fdr
from nethash.inference.cautions import caution, search_cautions
from nethash.inference.columns import NODES, HashColumns
from nethash.inference.options import ScreenOptions
from nethash.inference.two_sample.edgeworth import EdgeworthScores
from nethash.inference.two_sample.paper import with_heavier_tails
from nethash.inference.two_sample.scores import bonferroni, contrasts, score_in_blocks, score_pairs
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.compiled import COMPILED_FROM, in_threads
from nethash.support.models import Note, Tabular


@dataclass(frozen=True, repr=False)
class ScreenResult(Tabular):
    """Arrays in the hashes' order. An entry with no testable motif has a q-value of 1."""

    qvalues: Floats
    different: Mask
    testable: Mask
    warnings: list[Note]

    @property
    def tested(self) -> int:
        return len(self.qvalues)


def screen(
    x: HashColumns, y: HashColumns, options: ScreenOptions, keys: Ints, among: Mask | None
) -> ScreenResult:
    """Screens `y` against `x`. With `among`, only those columns are tested and returned."""
    among = np.ones(len(y), bool) if among is None else among
    z, gammas = screen_scores(x, y, options, keys, among)

    def to_qvalues(row: int) -> None:
        testable = ~np.isnan(z[row])
        kept = slice(None) if testable.all() else testable
        z[row][kept] = fdr.qvalues(z[row][kept], gammas[row][kept], options.procedure)

    if z.shape[1] >= COMPILED_FROM:
        in_threads(to_qvalues, range(len(z)))
    else:
        for row in range(len(z)):
            to_qvalues(row)
    qvalues = bonferroni(z)
    testable = ~np.isnan(qvalues)
    qvalues[~testable] = 1
    different = qvalues <= options.fdr

    not_told_apart = np.zeros_like(among)
    not_told_apart[among] = testable & ~different
    warnings = search_cautions(x, y, options, among, ~testable, not_told_apart)
    return ScreenResult(qvalues, different, testable, _option_cautions(options) + warnings)


def screen_scores(
    x: HashColumns, y: HashColumns, options: ScreenOptions, keys: Ints, among: Mask
) -> tuple[Floats, Floats]:
    """Each contrast's normal scores, with NaN where there is no test, and their γ."""
    if np.count_nonzero(among) <= fdr.PRECISE_UP_TO:
        scores = score_pairs(x, y.take(among), options, keys[among])
        if isinstance(scores, EdgeworthScores):
            t, expansion = scores.score, scores.expansion
            z = np.copysign(ndtri(stdtr(expansion.screen_freedom, -np.abs(t))), t)
            return z, np.sqrt(np.minimum(expansion.first_share, 1))

    z, gammas = np.empty((2, len(contrasts(x, options)), len(y)))
    # The paper's own screen, which these two options make together, takes the scores as they are.
    needs_tails = options.method != "edgeworth" and options.procedure != "classic"

    def fill(block: slice, scores: Floats, shares: Floats) -> None:
        if needs_tails:
            scores = with_heavier_tails(scores, x.data[NODES], y.data[NODES, block])
        z[:, block] = scores
        np.sqrt(np.minimum(shares, 1, out=shares), out=gammas[:, block])

    score_in_blocks(x, y, options, keys, fill, for_screen=True)
    return (z, gammas) if among.all() else (z.compress(among, 1), gammas.compress(among, 1))


def _option_cautions(options: ScreenOptions) -> list[Note]:
    """Where docs/accuracy.md finds that a screen misses its rate at any size."""
    applies = {
        "classic-screen": options.procedure == "classic",
        "classic-pvalues": options.method == "classic",
    }
    return [caution(code) for code in applies if applies[code]]
