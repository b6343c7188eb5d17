"""Answers for people: the answer's sentence, and a table."""

from typing import TYPE_CHECKING, Any

from nethash.cli.printing import cell, print_table, say, tell

if TYPE_CHECKING:
    from nethash.inference.cohorts import CohortComparison
    from nethash.inference.results import Comparison
    from nethash.messages.entries import Record, SiteShare
    from nethash.messages.questions import MapAnswer, MatchedEntry, QueryAnswer, ScreenAnswer, Tally
    from nethash.messages.subjects import NearestAnswer, NormAnswer, Outlier, OutliersAnswer


def comparison(result: "Comparison", level: float) -> None:
    say(f"{result.summary} Distance {cell(result.distance)}.")
    if result.equivalent is not None:
        say(f"Equivalence within the margin is {'shown' if result.equivalent else 'not shown'}.")
    _motif_table(result, level)


def cohorts(result: "CohortComparison", level: float) -> None:
    say(result.summary)
    if result.features is not None:
        ranked = sorted(result.features.items(), key=lambda item: item[1].pvalue)
        print_table(
            [
                {"feature": name}
                | test.model_dump(exclude={"interval", "statistic"})
                | {f"{100 * level:g}% interval": test.interval}
                for name, test in ranked
            ]
        )
        return
    _motif_table(result, level)
    print()
    print_table(
        [
            {"cohort": side, "motif": name, **summary.model_dump(exclude={"values"})}
            for side, cohort in (("a", result.a), ("b", result.b))
            for name, summary in cohort.motifs.items()
        ]
    )


def nearest(answer: "NearestAnswer", by: str | None) -> None:
    say(answer.summary)
    print_table(
        [_row(entry, similarity=entry.similarity, pvalue=entry.pvalue) for entry in answer.nearest]
    )
    _make_up(answer.make_up, by)
    _counts(answer.sites, "are as similar")


def norm(answer: "NormAnswer") -> None:
    say(answer.summary)
    ranked = sorted(answer.features.items(), key=lambda item: -abs(item[1].z))
    print_table([{"feature": name} | dict(feature) for name, feature in ranked])


def outliers(answer: "OutliersAnswer") -> None:
    say(answer.summary)
    print_table(
        [
            _row(
                entry,
                looks_failed=entry.looks_failed,
                pvalue=entry.pvalue,
                z=leading_features(entry),
            )
            for entry in answer.entries
        ]
    )
    if unlisted := answer.failed - sum(entry.looks_failed for entry in answer.entries):
        tell(f"{unlisted:,} of those that look failed rank lower. Raise --limit to list them.")


def leading_features(entry: "Outlier") -> str:
    return ", ".join(f"{name} {feature.z:+.1f}" for name, feature in entry.features.items())


def query(answer: "QueryAnswer", by: str | None) -> None:
    say(f"{answer.name}: {answer.summary}" if answer.name else answer.summary)
    print_table([_match_row(match) for match in answer.matches])
    _make_up(answer.make_up, by)
    _counts(answer.sites, "match")


def screen(answer: "ScreenAnswer") -> None:
    say(answer.summary)
    print_table(
        [_match_row(entry, qvalue=entry.qvalue) for entry in answer.entries if entry.different]
    )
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


def _row(entry: "Record", **findings: Any) -> dict[str, Any]:
    row = {"id": entry.id, "name": entry.name} | ({"site": entry.site} if entry.site else {})
    return row | findings | ({"metadata": entry.metadata} if entry.metadata else {})


def _match_row(match: "MatchedEntry", **first: Any) -> dict[str, Any]:
    equivalence = {} if match.equivalent is None else {"equivalent": match.equivalent}
    return _row(match, **first, pvalue=match.pvalue, distance=match.distance, **equivalence)


def _make_up(tallies: "list[Tally] | None", by: str | None) -> None:
    if tallies and by:
        print()
        print_table(
            [
                {
                    f"by {by}": t.value,
                    "count": t.count,
                    "share": f"{t.share:.0%}",
                    "base rate": f"{t.base_rate:.0%}",
                }
                for t in tallies
            ]
        )


def _counts(shares: "list[SiteShare]", verb: str) -> None:
    for share in (share for share in shares if share.has_news):
        if share.summary:
            say(share.summary)
            tell(f"That cost {share.cost} at {share.site}; questions left: {share.questions_left}.")
        else:
            found = f"{share.found} of {share.tested} {verb}"
            say(f"{share.site} discloses counts only: {found}. Contact: {share.contact}")
