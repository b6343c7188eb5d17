"""The FDR screen of one hash against many."""

from dataclasses import dataclass

import numpy as np

from nethash.arrays import Floats, Ints, Mask
from nethash.compiled import in_threads
from nethash.inference import fdr, tails
from nethash.inference.cautions import FEW_NODES, caution, general_cautions, pair_flags, raised
from nethash.inference.columns import NODES, HashColumns, Term
from nethash.inference.options import ScreenOptions
from nethash.inference.scores import COMPILED_FROM, bonferroni, normal_scores
from nethash.models import Note, Tabular

_SAFE_NODES = {"auto": 0, "heavy": 60, "normal": 200}
_HUB_SHARE = 0.1
_HUBS_ALWAYS_DRAWN_FROM = 250  # nodes; the chance of at most one is then 10⁻¹⁰


@dataclass(frozen=True)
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
    """With `among`, the family and the result's arrays hold only those columns of `y`."""
    chosen = slice(None) if among is None or among.all() else among
    scores = normal_scores(x, y, options, keys)
    term = Term.ADAPTIVE_VARIANCE if options.method == "adaptive" else Term.VARIANCE
    query_nodes, nodes = x.data[NODES], y.data[NODES][chosen]

    def motif_qvalues(m: int) -> Floats:
        ours, theirs = (side.data[side.row(x.motifs[m], term)] for side in (x, y))
        z: Floats = scores[m][chosen]
        share = ours / np.maximum(ours + theirs[chosen], 1e-300)
        if options.tails == "auto":
            tails.discount_automatically(z, query_nodes, nodes, options.method)
        elif options.tails == "heavy":
            z = tails.heavy(z, share, query_nodes, nodes)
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
    different = qvalues <= options.fdr

    flags = {code: pairs[chosen] for code, pairs in pair_flags(x, y, options).items()}
    flags["untestable"] = np.isnan(by_motif)
    warnings = _tail_cautions(float(query_nodes[0]), nodes, options)
    if _missed_hubs_could_explain(nodes, int(np.count_nonzero(different)), options.fdr):
        warnings.append(caution("hubs-in-screen"))
    warnings += general_cautions(x, y, options) + raised(flags)
    return ScreenResult(qvalues, different, testable, warnings)


def _tail_cautions(m: float, n: Floats, options: ScreenOptions) -> list[Note]:
    """Where docs/accuracy.md finds that a screen misses its rate, or finds next to nothing."""
    fewest = min(m, n.min(initial=np.inf))
    applies = {
        "classic-screen": options.procedure == "classic",
        "classic-pvalues": options.method == "classic",
        "adaptive-screen": options.method == "adaptive" and options.tails != "auto",
        "small-networks-in-screen": fewest < _SAFE_NODES[options.tails],
        "weak-screen": options.tails == "auto" and fewest < FEW_NODES,
    }
    return [caution(code) for code in applies if applies[code]]


def _missed_hubs_could_explain(nodes: Floats, discoveries: int, fdr: float) -> bool:
    """A network that draws next to none of a model's few hubs looks like another model.

    No tail is heavy enough for that, and a hash does not show whether its model has such hubs.
    """
    small = nodes[nodes < _HUBS_ALWAYS_DRAWN_FROM]
    at_most_one_hub = (1 - _HUB_SHARE) ** (small - 1) * (1 + (small - 1) * _HUB_SHARE)
    return bool(0 < fdr * discoveries < at_most_one_hub.sum())
