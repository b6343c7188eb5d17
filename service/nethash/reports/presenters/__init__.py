"""How each kind of answer is shown: its table, brief, figure, caveat and methods sentence."""

import functools
import importlib
import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar, get_args, get_origin

from nethash.entries.filter_words import field_words
from nethash.entries.tally import Tally
from nethash.hashing.entry import Entry
from nethash.hashing.model import NetworkHash
from nethash.messages.administration import Count
from nethash.messages.entries import Record, SiteShare
from nethash.support.errors import InputError
from nethash.support.models import Model, Note
from nethash.support.words import feature_words, joined_by_and

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
Shown = TypeVar("Shown")
COVARIATE_WORDS = {"number": "a number", "category": "categories", "date": "a date, in days"}


class Plot(NamedTuple):
    draw: Callable[[], "Figure"]
    caption: str


class Table(ABC, Generic[Shown]):
    """Presents a result that has only a table. A subclass is found by the type that it takes."""

    def __init__(self, answer: Shown, asked: Mapping[str, Any] | None = None) -> None:
        """`asked` gives the options, for an answer that does not record them."""
        self.answer, methods = answer, getattr(answer, "methods", None)
        self.options: Mapping[str, Any] = methods.options if methods else asked or {}

    @abstractmethod
    def rows(self) -> list[Row]:
        """The whole table, for CSV and for pandas."""

    def briefs(self) -> list[list[Row]]:
        """Short tables, in which features go by their keys."""
        return [self.rows()]

    def tables_for_people(self) -> list[list[Row]]:
        """What the command line prints and a page holds."""
        return [[*map(with_feature_words, rows)] for rows in self.briefs() if rows]

    def sentences(self) -> list[str]:
        return list(filter(None, [getattr(self.answer, "summary", "")]))

    def records(self) -> Sequence[Record]:
        """The entries that a table in pages lists."""
        return ()

    def columns_when_empty(self) -> list[str]:
        return ["id", "name", "site"]

    def count_columns(self) -> list[str]:
        """The columns of closed sites' rows, where only the first page has those."""
        return []

    def listed_of_all(self) -> tuple[int, int] | None:
        """How many entries the table holds, and how many a higher limit would give."""
        return None


class Presenter(Table[Shown]):
    """Presents the answer to a question. Matplotlib must load only within `plot`."""

    heading: ClassVar[str]
    """The question, as a reader would ask it."""
    caveat: ClassVar[str]
    """The limit of this kind of answer, which every reader must know."""
    heading_without_profiles: ClassVar[str] = ""
    caveat_without_profiles: ClassVar[str] = ""
    """These two stand in where the networks need not be brains."""

    @abstractmethod
    def plot(self, subject: NetworkHash | None) -> Plot | None:
        """Returns the figure, or None if the answer lists nothing to draw."""

    @abstractmethod
    def methods_sentence(self) -> str:
        """What was done, for a paper."""

    def further_plots(self) -> list[Plot]:
        """Those that only a report holds."""
        return []

    def further_tables(self) -> Mapping[str, list[Row]]:
        """By heading, those that only a report holds."""
        return {}

    def has_profiles(self) -> bool:
        return not self.warns_of("few-features")

    def warns_of(self, code: str) -> bool:
        return any(note.code == code for note in getattr(self.answer, "warnings", ()))

    def title(self) -> str:
        return (
            self.heading if self.has_profiles() else self.heading_without_profiles or self.heading
        )

    def own_caveat(self) -> str:
        return self.caveat if self.has_profiles() else self.caveat_without_profiles or self.caveat

    def covariate_sentences(self) -> list[str]:
        """How each covariate was taken."""
        types = self.options.get("covariate_types", {})
        taken = [f"{name} as {COVARIATE_WORDS[type]}" for name, type in types.items()]
        return [f"The fit took {joined_by_and(taken)}."] if taken else []

    def count_sentences(self) -> list[str]:
        """What the closed sites add."""
        return []

    def cost_sentences(self) -> list[str]:
        """What the answer spent of the asker's allowances."""
        return [
            f"That cost {share.cost} at {share.site}; questions left: {share.questions_left}."
            for share in getattr(self.answer, "sites", ())
            if isinstance(share, SiteShare) and share.summary
        ]

    def adjusted_features(self) -> str:
        """The features of a fit and what it allows for, in words."""
        given = (
            self.options.get("batch"),
            *self.options.get("scanners", ()),
            *self.options.get("covariates", ()),
        )
        features = "log density, the motifs' scaled moments and the system-by-system mean weights"
        if not self.has_profiles():
            features = "log density and the motifs' scaled moments"
        fields = [field_words(field) for field in given if field]
        return f"{features}, adjusted for {joined_by_and(fields)}" if fields else features


def item_fields(answer: Model) -> list[str]:
    """The fields of the items in an answer's first list."""
    kinds = (field.annotation for field in type(answer).model_fields.values())
    (item,) = get_args(next(kind for kind in kinds if get_origin(kind) is list))
    return [*item.model_fields]


def with_feature_words(row: Row) -> Row:
    naming = [column for column in ("feature", "motif", "furthest_in") if row.get(column)]
    return row | {column: feature_words(row[column]) for column in naming}


def table_of(result: Any, asked: Mapping[str, Any] | None = None) -> Table[Any]:
    return class_for(type(result))(result, asked)


def presenter_of(answer: Any, asked: Mapping[str, Any] | None = None) -> Presenter[Any]:
    if not isinstance(presenter := table_of(answer, asked), Presenter):
        raise InputError(
            f"A {type(answer).__name__} has no figure or report. Ask a LocalCollection or a Client."
        )
    return presenter


def class_for(kind: type) -> type[Table[Any]]:
    for base in kind.__mro__:
        if base in _classes():
            return _classes()[base]
    raise InputError(f"A {kind.__name__} has no figure or table. Give one of nethash's results.")


@functools.cache
def _classes() -> dict[type, type[Table[Any]]]:
    found: dict[type, type[Table[Any]]] = {}
    for module in pkgutil.iter_modules(__path__):
        for value in vars(importlib.import_module(f"{__name__}.{module.name}")).values():
            if (
                isinstance(value, type)
                and issubclass(value, Table)
                and not inspect.isabstract(value)
            ):
                (shown,) = get_args(vars(value)["__orig_bases__"][0])
                found |= dict.fromkeys(get_args(shown) or [shown], value)
    return found


def identity_cells(record: Record) -> Row:
    return {"id": record.id, "name": record.name, "site": record.site}


def metadata_cells(record: Record | Entry) -> Row:
    return {f"metadata.{field}": value for field, value in record.metadata.items()}


def warning_cells(notes: list[Note]) -> Row:
    return {"warnings": " ".join(dict.fromkeys(note.code for note in notes))}


def count_cell(count: Count | None) -> int | str | None:
    """A number, or the range that stands in for one."""
    return None if count is None else str(count) if count.value is None else count.value


def closed_site_rows(shares: list[SiteShare], found: str) -> list[Row]:
    return [
        {
            "site": s.site,
            "contact": s.contact,
            "tested": count_cell(s.tested),
            found: count_cell(s.found),
        }
        for s in shares
        if s.gives_count
    ]


def closed_site_sentences(shares: list[SiteShare], verb: str) -> list[str]:
    return [
        s.summary
        or f"{s.site} discloses counts only: {s.found} of {s.tested} {verb}. Contact: {s.contact}"
        for s in shares
        if s.gives_count
    ]


def brief_row(entry: Record, **findings: Any) -> Row:
    row = {"id": entry.id, "name": entry.name} | ({"site": entry.site} if entry.site else {})
    return row | findings | ({"metadata": entry.metadata} if entry.metadata else {})


def tally_brief(tallies: list[Tally] | None, by: str | None) -> list[Row]:
    return [
        {
            f"by {by}": t.value,
            "count": t.count,
            "share": f"{t.share:.0%}",
            "base rate": f"{t.base_rate:.0%}",
        }
        for t in tallies or ()
    ]
