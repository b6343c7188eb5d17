"""Answers for people: the answer's sentence, and a table."""

from typing import TYPE_CHECKING, Any

from nethash.cli.printing import cell, print_table, say

if TYPE_CHECKING:
    from nethash.inference.cohorts import CohortComparison
    from nethash.inference.results import Comparison
    from nethash.messages.entries import SiteShare
    from nethash.messages.questions import MapAnswer, MatchedEntry, QueryAnswer, ScreenAnswer


def comparison(result: "Comparison", level: float) -> None:
    say(f"{result.summary} Distance {cell(result.distance)}.")
    if result.equivalent is not None:
        say(f"Equivalence within the margin is {'shown' if result.equivalent else 'not shown'}.")
    _motif_table(result, level)


def cohorts(result: "CohortComparison", level: float) -> None:
    say(result.summary)
    _motif_table(result, level)
    print()
    print_table(
        [
            {"cohort": side, "motif": name, **summary.model_dump(exclude={"values"})}
            for side, cohort in (("a", result.a), ("b", result.b))
            for name, summary in cohort.motifs.items()
        ]
    )


def query(answer: "QueryAnswer") -> None:
    say(f"{answer.name}: {answer.summary}" if answer.name else answer.summary)
    print_table([_row(match) for match in answer.matches])
    _counts(answer.sites, "match")


def screen(answer: "ScreenAnswer") -> None:
    say(answer.summary)
    print_table([_row(entry, qvalue=entry.qvalue) for entry in answer.entries if entry.different])
    _counts(answer.sites, "differ")


def similarity_map(answer: "MapAnswer") -> None:
    say(answer.summary)
    print_table([dict(subgroup) for subgroup in answer.subgroups])


def _motif_table(result: "Comparison | CohortComparison", level: float) -> None:
    rows = [
        {"motif": name}
        | test.model_dump(exclude={"interval", "reason"})
        | {f"{100 * level:g}% interval": test.interval or test.reason}
        for name, test in result.motifs.items()
    ]
    print_table([*rows, {"motif": "overall", "pvalue": result.pvalue}])


def _row(match: "MatchedEntry", **more: Any) -> dict[str, Any]:
    row = {"id": match.id, "name": match.name} | ({"site": match.site} if match.site else {})
    row |= more | {"pvalue": match.pvalue, "distance": match.distance}
    if match.equivalent is not None:
        row["equivalent"] = match.equivalent
    return row | ({"metadata": match.metadata} if match.metadata else {})


def _counts(shares: "list[SiteShare]", verb: str) -> None:
    for share in shares:
        if share.disclosure == "counts" and share.tested and share.found:
            found = f"{share.found} of {share.tested} {verb}"
            if share.tested.value is None:
                found = f"it has fewer than {share.tested.high + 1} entries"
            say(f"{share.site} discloses counts only: {found}. Contact: {share.contact}")
