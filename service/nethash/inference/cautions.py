"""The warnings that go with a result, and the doubt that they cast on its sentence."""

from collections.abc import Iterable

import numpy as np

from nethash.inference.columns import EXACT, NODES, HashColumns, Term
from nethash.inference.options import MethodChoice, MotifChoice
from nethash.support.arrays import Mask
from nethash.support.models import Doubt, Note, advice
from nethash.support.words import counted, feature_words, listed

FEW_NODES = 40
FEW_COPIES = 10
FEW_SAMPLED_COPIES = 100
_NEARLY_ALL, _FEWEST_TO_JUDGE = 0.9, 20

LEAVE_METHOD_OUT = "Leave method and strata out to allow for it."
_ASK_NEAREST = "To find the entries that resemble it most, ask nearest."
_REMEDIES = {
    "repeats-ignored": LEAVE_METHOD_OUT,
    "site-stores-nothing": (
        "To allow for it, compare the scan with your own scans: in a LocalCollection, or on the "
        "command line with `against=FOLDER`."
    ),
}
MESSAGES = {
    "small-network": f"A network has under {FEW_NODES} nodes, so the test finds only large gaps.",
    "few-copies": (
        f"A motif rests on fewer than about {FEW_COPIES} copies ({FEW_SAMPLED_COPIES} if sampled) "
        "in a network, so its p-value is unreliable. Use a denser recipe or a commoner motif."
    ),
    "untestable": "A motif could not be tested, for lack of copies or of variation.",
    "sampled": "A hash is sampled, so the test's level is less exact.",
    "data-driven-cutoff": (
        "The recipe keeps the top share of edges. A cut-off chosen from the data is outside the "
        "theory, and standard errors can be far off either way. Prefer a fixed threshold."
    ),
    "signed-weights": (
        "The recipe keeps negative weights. Where there are any, they can cancel the density and "
        "make the statistics unstable."
    ),
    "classic-screen": (
        "The classic procedure does not hold its false discovery rate. Use factor or bh, except "
        "to reproduce the paper."
    ),
    "classic-pvalues": (
        "The classic method can give p = 0 for a true null, which breaks any control of false "
        "discoveries. Use edgeworth."
    ),
    "nearly-all-match": "Nearly every entry matches, so the matches say little about this network.",
    "site-stores-nothing": (
        "Your site stores no entries here, so its scanner's effect is not removed."
    ),
    "few-features": (
        "Without profiles this rests on density and the motifs alone. If the networks are brains, "
        "those say little: hash them with an atlas."
    ),
    "profiles-ignored": (
        "This method ignores the profiles, and tests the motifs alone. The adjusted method also "
        "tests the connections within and between systems."
    ),
    "pairs-ignored": (
        "Some subjects are in both cohorts. This method ignores that, and so misses changes within "
        "one. The adjusted method allows for it."
    ),
    "repeats-ignored": (
        "Some people have several scans. This method takes them for separate people, so its "
        "p-value is too small."
    ),
}
# Each completes "In doubt, because ...".
DOUBTS = {
    "data-driven-cutoff": "the recipe's cut-off is outside the theory",
    "signed-weights": "negative weights can make the statistics unstable",
    "classic-screen": "these options do not hold the false discovery rate",
    "classic-pvalues": "these options do not hold the false discovery rate",
    "small-batch": "a batch's effect could not be removed",
    "covariate-out-of-range": "a covariate lies far outside the reference's range",
    "outliers": "a few outlying networks dominate",
    "most-left-out": "most networks were left out",
    "unequal-sizes": "the cohorts' networks differ in size",
    "small-cohort": "a cohort is very small",
    "repeats-ignored": "one person's scans count as several people",
}
# These concern some entries or one motif. They are doubts only where the finding turns on those.
POSSIBLE_DOUBTS = {
    "few-copies": "a motif has too few copies",
    "few-features": "there are no profiles to go by",
}


def caution(code: str) -> Note:
    if code in _REMEDIES:
        return advice(code, MESSAGES[code], _REMEDIES[code])
    return Note(code=code, message=MESSAGES[code])


def doubt(code: str) -> Doubt:
    return Doubt(code=code, message=MESSAGES[code], reason=POSSIBLE_DOUBTS[code])


def thin_motifs(side: HashColumns, options: MethodChoice) -> Mask:
    """Marks, in a row for each motif, the hashes that have too few copies of it for this test."""
    fewest_exact = 0 if options.method == "edgeworth" else FEW_COPIES
    fewest = np.where(side.data[EXACT], fewest_exact, FEW_SAMPLED_COPIES)
    thin: Mask = side.term(Term.COPIES) < fewest
    return thin


def pair_flags(x: HashColumns, y: HashColumns, options: MethodChoice) -> dict[str, Mask]:
    """Marks the pairs that each warning applies to."""
    flags = {"small-network": is_small(x, y)}
    if _may_be_thin(x, y, options):
        flags["few-copies"] = np.logical_or.reduce(
            thin_motifs(x, options) | thin_motifs(y, options)
        )
        flags["sampled"] = x.data[EXACT] * y.data[EXACT] == 0
    return flags


def _may_be_thin(x: HashColumns, y: HashColumns, options: MethodChoice) -> bool:
    """The number of copies concerns the default test only where a hash is sampled."""
    return options.method != "edgeworth" or not (x.data[EXACT].all() and y.data[EXACT].all())


def is_small(x: HashColumns, y: HashColumns) -> Mask:
    small: Mask = (x.data[NODES] < FEW_NODES) | (y.data[NODES] < FEW_NODES)
    return small


def search_cautions(
    x: HashColumns,
    y: HashColumns,
    options: MethodChoice,
    among: Mask,
    untestable: Mask,
    not_told_apart: Mask,
) -> list[Note]:
    """The warnings of a query or a screen of the entries `among` those of `y`."""
    notes, tested = general_cautions(x, y, options), int(np.count_nonzero(among))
    if _may_be_thin(x, y, options):
        flags = pair_flags(x, y, options)
        if np.count_nonzero(flags["sampled"] & among):
            notes.append(caution("sampled"))
        if thin := np.count_nonzero(flags["few-copies"] & among):
            notes.append(doubt("few-copies") if 2 * thin >= tested else caution("few-copies"))
    if without_test := int(np.count_nonzero(untestable)):
        message = (
            f"{counted(without_test, 'entry', 'entries')} could not be tested, for lack of copies "
            "or of variation in the motifs. Those neither match nor differ."
        )
        notes.append(Note(code="untestable", message=message, values={"entries": without_test}))
    if small := int(np.count_nonzero(not_told_apart & is_small(x, y))):
        cause = (
            f"{counted(small, 'entry', 'entries')} could not be told apart from this network, and "
            f"may still differ: with under {FEW_NODES} nodes on either side, the test is weak."
        )
        notes.append(advice("small-network", cause, _ASK_NEAREST, entries=small))
    return notes


def with_nearly_all_note(notes: list[Note], matched: int, tested: int) -> list[Note]:
    """Where nearly everything matches, one warning says so, and how much of that is from size."""
    if tested < _FEWEST_TO_JUDGE or matched < _NEARLY_ALL * tested:
        return notes
    small = next((note for note in notes if note.code == "small-network"), None)
    cause, values = MESSAGES["nearly-all-match"], {}
    if small:
        cause, values = f"{cause} {small.cause}", small.values
    others = [note for note in notes if note is not small]
    return [*others, advice("nearly-all-match", cause, _ASK_NEAREST, **values)]


def general_cautions(x: HashColumns, y: HashColumns, options: MotifChoice) -> list[Note]:
    """Warnings that hold for every pair alike."""
    applies = {
        "data-driven-cutoff": x.recipe.top is not None,
        "signed-weights": x.recipe.negatives == "keep",
    }
    return [caution(code) for code in applies if applies[code]] + unshared_motifs(x, y, options)


def unshared_motifs(x: HashColumns, y: HashColumns, options: MotifChoice) -> list[Note]:
    unused = [name for name in dict.fromkeys(x.stored + y.stored) if name not in x.motifs]
    message = f"Only one side has {listed([*map(feature_words, unused)])}, so that was not tested."
    return (
        [Note(code="motifs-left-out", message=message, values={"motifs": unused})]
        if unused and not options.motifs
        else []
    )


def without_repeats(notes: list[Note]) -> list[Note]:
    """Of two notes with one code, the later takes the earlier's place."""
    return list({note.code: note for note in notes}.values())


def reason_for_doubt(note: Note) -> str | None:
    return note.reason if isinstance(note, Doubt) else DOUBTS.get(note.code)


def headline(finding: str, warnings: Iterable[Note]) -> str:
    if not (doubts := dict.fromkeys(filter(None, map(reason_for_doubt, warnings)))):
        return finding
    reasons = ", and ".join(doubts)
    return f"In doubt, because {reasons}. At face value, {finding[0].lower()}{finding[1:]}"
