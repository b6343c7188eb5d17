"""What the answers of `cohorts`, `trend` and a study share: features on two scales, and people."""

from collections.abc import Mapping
from typing import Any

from nethash.messages.participants import Participants, cell_text, group_words
from nethash.reports.presenters import Row, Table, warning_cells
from nethash.reports.presenters.two_sample import estimate_cells

SCALES = {
    "absolute": "Connections are absolute: a change is a share of the site's usual mean weight.",
    "relative": "Connections are relative to the rest of the network, as multiples of its own mean "
    "weight. Weakening some raises the others.",
}
_WITHOUT_A_SITE = {"pvalue": "relative_pvalue"}
_NESTED = "absolute", "new_site", "sites"


def scale_of(answer: Any) -> str:
    return "relative" if answer.shows_relative or answer.absolute_pvalue is None else "absolute"


def on_its_scale(answer: Any) -> dict[str, Any]:
    """Each feature's test, as the table and the figure show it."""
    if scale_of(answer) == "relative":
        return dict(answer.features)
    tests = {name: test.absolute if ":" in name else test for name, test in answer.features.items()}
    return {name: test for name, test in tests.items() if test}


def scale_words(answer: Any, feature: str) -> str:
    return f" ({scale_of(answer)})" if ":" in feature else ""


def leading_feature(answer: Any) -> str | None:
    tests = on_its_scale(answer) if answer.features else {}
    return min(tests, key=lambda name: tests[name].pvalue, default=None)


def estimate_of(test: Any) -> float:
    return float(test.slope if hasattr(test, "slope") else test.difference)


def feature_rows(answer: Any) -> list[Row]:
    """Each column of estimates names its scale, and those of the table on the screen come first."""
    overall, rows = {"overall_pvalue": answer.overall_pvalue} | warning_cells(answer.warnings), []
    for name, test in answer.features.items():
        # A feature that is no block is the same on both scales.
        scales = {"absolute": test.absolute if ":" in name else test, "relative": test}
        if answer.absolute_pvalue is None:
            del scales["absolute"]
        row: Row = {"feature": name}
        for scale in sorted(scales, key=lambda scale: scale != scale_of(answer)):
            row |= _cells(scales[scale], f"{scale}." if _has_blocks(answer) else "")
        rows.append(row | overall)
    return rows


def _has_blocks(answer: Any) -> bool:
    return any(":" in name for name in answer.features)


def _cells(test: Any, prefix: str) -> Row:
    if test is None:
        return {}
    cells = {name: value for name, value in estimate_cells(test).items() if name not in _NESTED}
    cells |= {"freedom": test.freedom} | _cells(test.new_site, "new_site.")
    for site, own in getattr(test, "sites", {}).items():
        cells |= {f"{site}.estimate": own.estimate, f"{site}.weight": own.weight}
    return {prefix + name: value for name, value in cells.items()}


def scale_cell(answer: Any, feature: str) -> Row:
    """For a row of estimates on the screen."""
    return {"scale": scale_of(answer) if ":" in feature else None} if _has_blocks(answer) else {}


def feature_brief(answer: Any, interval: str, only: str | None = None) -> list[Row]:
    rows, shown = [], {"difference", "slope", "standard_error", "pvalue", "qvalue"}
    for name, test in sorted(on_its_scale(answer).items(), key=lambda item: item[1].pvalue):
        row: Row = {"feature": name} | scale_cell(answer, name)
        row |= test.model_dump(include=shown) | {interval: test.interval}
        row |= {"q at a new site": test.new_site.qvalue} if test.new_site else {}
        rows += [row] if only in (None, name) else []
    return rows


def further_tables(answer: Any, *, of_people: bool) -> Mapping[str, list[Row]]:
    """By heading, what a report holds beside the one table."""
    tests = on_its_scale(answer) if answer.features else {}
    spreads = [
        {"feature": name, "I²": f"{test.i_squared:.0%}"}
        | ({"mean of the sites": estimate_of(site), "interval": site.interval} if site else {})
        for name, test in tests.items()
        for site in [test.new_site]
        if test.i_squared is not None
    ]
    return {
        f"{'Who' if of_people else 'What'} was compared": [
            participant_row(row, "people" if of_people else "networks")
            for row in getattr(answer, "participants", ())
        ],
        "With each site left out in turn": [
            {_WITHOUT_A_SITE.get(name, name): value for name, value in row}
            for row in answer.without_each_site or ()
        ],
        f"How far the sites agree, on the {scale_of(answer)} scale": spreads,
    }


def participant_row(row: Participants, counted: str = "people") -> Row:
    first = {"cohort": row.cohort, "site": row.site or "all", counted: row.people}
    # A field may have the name of one of those columns.
    fields = group_words(row)
    return first | {f"{name} " if name in first else name: fields[name] for name in fields}


class ParticipantsTable(Table[Participants]):
    def rows(self) -> list[Row]:
        own = self.answer
        row = own.model_dump(include={"cohort", "site", "people"})
        for field, number in own.numbers.items():
            row |= {f"{field}.{part}": value for part, value in number}
        cells = {
            f"{f}={level}": n for f, counts in own.categories.items() for level, n in counts.items()
        }
        cells |= {f"{field}.unlisted": count for field, count in own.unlisted.items()}
        cells |= {f"left_out.{reason}": count for reason, count in own.left_out.items()}
        return [
            row | {name: n if isinstance(n, int) else cell_text(n) for name, n in cells.items()}
        ]

    def briefs(self) -> list[list[Row]]:
        return [[participant_row(self.answer)]]
