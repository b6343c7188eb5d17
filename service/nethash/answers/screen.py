"""Which entries differ from a network, at a false discovery rate."""

import numpy as np

from nethash.answers.query import NOTHING_TO_TEST
from nethash.answers.records import Records
from nethash.answers.scope import Scope, closed_totals
from nethash.arrays import Ints, Mask
from nethash.hashing.model import NetworkHash
from nethash.inference.headlines import headline
from nethash.inference.index import smallest
from nethash.inference.options import PairOptions
from nethash.inference.pairs import PairTests
from nethash.inference.results import ComparisonFields
from nethash.messages.questions import ScreenAnswer, ScreenedEntry, ScreenRequest
from nethash.models import counted

_INTERVAL_ALPHA = 0.05


def answer_screen(scope: Scope, request: ScreenRequest) -> ScreenAnswer:
    records, chosen = scope.records, scope.choose(request, counts=True)
    hash, among = scope.subject(request, chosen.among)
    result, positions = records.index.run_screen(hash, request, among), np.flatnonzero(among)
    everything = np.ones_like(result.different)
    listed = smallest(result.qvalues, everything, request.limit, records.ids[positions])
    scope.note_listed(positions[listed])

    entries = []
    for k, test in zip(
        listed.tolist(), _tests(records, hash, positions[listed], request), strict=True
    ):
        different = bool(result.different[k])
        test["summary"] = f"The screen {'flags' if different else 'does not flag'} this entry."
        qvalue = result.qvalues[k] if result.testable[k] else None
        record = records.describe(positions[k])
        fields = {**record, **test, "qvalue": qvalue, "different": different}
        entries.append(ScreenedEntry.model_validate(fields))

    # Each closed site is a family of its own: q-values that ranked its entries among the visible
    # ones would give their number away.
    def count_different(hidden: Mask) -> int:
        return int(records.index.run_screen(hash, request, hidden).different.sum())

    flagged = np.zeros_like(among)
    flagged[positions] = result.different
    shares = scope.shares(chosen, among, flagged, count_different)
    closed_tested, closed_different = closed_totals(shares)
    tested, found = result.tested + closed_tested, int(flagged.sum()) + closed_different
    finding = (
        f"{found:,} of {counted(tested, 'entry', 'entries')} differ from this network, at a false "
        f"discovery rate of {100 * request.fdr:g}%."
    )
    return ScreenAnswer(
        summary=headline(finding, result.warnings) if tested else NOTHING_TO_TEST,
        tested=tested,
        different=found,
        entries=entries,
        sites=shares,
        warnings=result.warnings + chosen.warnings,
        methods=records.methods(request, hash),
    )


def _tests(
    records: Records, hash: NetworkHash, positions: Ints, request: ScreenRequest
) -> list[ComparisonFields]:
    x, y = records.index.sides(hash, request)
    options = PairOptions(
        motifs=request.motifs, method=request.method, smoothing=request.smoothing, seed=request.seed
    )
    keys = records.ids[positions]
    return PairTests(x, y.take(positions), options, _INTERVAL_ALPHA, keys).results()
