"""Answers for people: one plain sentence, and a table."""

from typing import TYPE_CHECKING, Any

from nethash.cli.printing import cell, print_table, say

if TYPE_CHECKING:
    from nethash.inference.cohorts import CohortComparison
    from nethash.inference.results import Comparison
    from nethash.messages.entries import SiteShare
    from nethash.messages.questions import MapAnswer, MatchedEntry, QueryAnswer, ScreenAnswer


def comparison(result: "Comparison", level: float) -> None:
    say(_verdict("networks", result.pvalue, level) + f" Distance {cell(result.distance)}.")
    if result.equivalent is not None:
        say(f"Equivalence within the margin is {'shown' if result.equivalent else 'not shown'}.")
    _motif_table(result, level)


def cohorts(result: "CohortComparison", level: float) -> None:
    say(_verdict(f"cohorts of {result.a.size} and {result.b.size}", result.pvalue, level))
    _motif_table(result, level)
    print()
    print_table(
        [
            {"cohort": side, "motif": name, **summary.model_dump(exclude={"values"})}
            for side, cohort in (("a", result.a), ("b", result.b))
            for name, summary in cohort.motifs.items()
        ]
    )


def query(answer: "QueryAnswer", alpha: float) -> None:
    say(
        f"{f'{answer.name}: ' if answer.name else ''}{answer.matched:,} of {answer.tested:,} "
        f"entries show no evidence of a difference (p >= {alpha:g})."
    )
    print_table([_row(match) for match in answer.matches])
    _counts(answer.sites, "match")


def screen(answer: "ScreenAnswer", fdr: float) -> None:
    say(
        f"{answer.different:,} of {answer.tested:,} entries differ, at a false discovery rate of "
        f"{100 * fdr:g}%."
    )
    print_table([_row(entry, qvalue=entry.qvalue) for entry in answer.entries if entry.different])
    _counts(answer.sites, "differ")


def similarity_map(answer: "MapAnswer") -> None:
    count = len(answer.subgroups)
    found = f"suggest {count} subgroups" if count > 1 else "show no clear subgroups"
    say(f"The {len(answer.entries):,} entries {found}.")
    print_table([dict(subgroup) for subgroup in answer.subgroups])


def _verdict(things: str, pvalue: float | None, level: float) -> str:
    if pvalue is None:
        return f"The {things} cannot be tested."
    if pvalue < 1 - level:
        return f"The {things} differ by more than chance explains (p = {pvalue:.3g})."
    return f"No evidence that the {things} differ (p = {pvalue:.3g})."


def _motif_table(result: "Comparison | CohortComparison", level: float) -> None:
    print_table(
        [
            {"motif": name}
            | test.model_dump(exclude={"interval", "reason"})
            | {f"{100 * level:g}% interval": test.interval or test.reason}
            for name, test in result.motifs.items()
        ]
    )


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
