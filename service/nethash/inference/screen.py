"""The FDR screen of one hash against many."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from nethash.arrays import Floats, Ints, Mask
from nethash.compiled import in_threads
from nethash.inference import fdr
from nethash.inference.cautions import caution, general_cautions, pair_flags, raised
from nethash.inference.columns import NODES, HashColumns, Term
from nethash.inference.options import ScreenOptions
from nethash.inference.scores import COMPILED_FROM, bonferroni, normal_scores
from nethash.models import Note

_SAFE_NODES = 80
# Chosen by simulation; docs/accuracy.md has the alternatives that were tried.
NODES_PER_DEGREE_OF_FREEDOM = 8


@dataclass(frozen=True)
class ScreenResult:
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
    """With `among`, the family and the result's arrays hold only those columns of `y`."""
    chosen = slice(None) if among is None or among.all() else among
    scores = normal_scores(x, y, options, keys)
    term = Term.ADAPTIVE_VARIANCE if options.method == "adaptive" else Term.VARIANCE

    def motif_qvalues(m: int) -> Floats:
        ours, theirs = (side.data[side.row(x.motifs[m], term)] for side in (x, y))
        z: Floats = scores[m][chosen]
        share = ours / np.maximum(ours + theirs[chosen], 1e-300)
        if options.tails == "heavy":
            z = _discounted(z, share, x.data[NODES], y.data[NODES][chosen])
        gamma, testable = np.sqrt(share, out=share), ~np.isnan(z)
        kept = slice(None) if testable.all() else testable
        z[kept] = fdr.qvalues(z[kept], gamma[kept], options.procedure)  # in place, to save memory
        return z

    motifs = range(len(x.motifs))
    many = len(y) >= COMPILED_FROM
    by_motif = np.array(
        in_threads(motif_qvalues, motifs) if many else [*map(motif_qvalues, motifs)]
    )
    qvalues = bonferroni(by_motif)
    testable = ~np.isnan(qvalues)
    qvalues[~testable] = 1

    flags = {code: pairs[chosen] for code, pairs in pair_flags(x, y, options).items()}
    flags["untestable"] = np.isnan(by_motif)
    if options.tails == "normal":
        small = (y.data[NODES] < _SAFE_NODES) | (x.data[NODES] < _SAFE_NODES)
        flags["small-networks-in-screen"] = small[chosen]
    applies = {
        "classic-screen": options.procedure == "classic",
        "classic-pvalues": options.method == "classic",
        "adaptive-screen": options.method == "adaptive" and options.tails == "normal",
    }
    warnings = [caution(code) for code in applies if applies[code]]
    warnings += general_cautions(x, y, options) + raised(flags)
    return ScreenResult(qvalues, qvalues <= options.fdr, testable, warnings)


def _discounted(z: Floats, share: Floats, m: Floats, n: Floats) -> Floats:
    """Reads each score as Student's t, since a small network estimates its own variance poorly."""
    freedom = 1 / (share**2 / m + (1 - share) ** 2 / n) / NODES_PER_DEGREE_OF_FREEDOM
    discounted: Floats = np.copysign(ndtri(stdtr(freedom, -np.abs(z))), z)
    return discounted
