"""How each kind of answer is shown: its table, brief, figure, caveat and methods sentence."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, get_args

from nethash.entries.metadata import field_words
from nethash.hashing.model import NetworkHash
from nethash.messages.administration import Count
from nethash.messages.entries import Record, SiteShare
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import feature_words, joined_by_and

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
Figures = Iterator[tuple["Figure", str]]
Shown = TypeVar("Shown")
COVARIATE_WORDS = {"number": "a number", "category": "categories", "date": "a date, in days"}
_MODULES = [module.name for module in pkgutil.iter_modules(__path__)]
_CLASSES: dict[type, type["Table[Any]"]] = {}


class Table(ABC, Generic[Shown]):
    """Presents a result that has only a table. A subclass is found by the type that it takes."""

    long_columns: ClassVar[tuple[str, ...]] = ()
    """The short table leaves these out."""

    def __init_subclass__(cls) -> None:
        (shown,) = get_args(vars(cls)["__orig_bases__"][0])
        _CLASSES.update(dict.fromkeys(get_args(shown) or [shown], cls))

    def __init__(self, answer: Shown, asked: Mapping[str, Any] | None = None) -> None:
        """`asked` gives the options, for an answer that does not record them."""
        self.answer, methods = answer, getattr(answer, "methods", None)
        self.options: Mapping[str, Any] = methods.options if methods else asked or {}
        self.interval = f"{100 * self.options.get('level', 0.95):g}% interval"

    @abstractmethod
    def rows(self) -> list[Row]:
        """The whole table, for CSV and for pandas."""

    def briefs(self) -> list[list[Row]]:
        """Short tables, in which features go by their keys."""
        return [[without(row, *self.long_columns) for row in self.rows()]]

    def tables_for_people(self) -> list[list[Row]]:
        """What the command line prints and a page holds."""
        return [[*map(with_feature_words, rows)] for rows in self.briefs() if rows]

    def sentences(self) -> list[str]:
        sentences = (getattr(self.answer, name, None) for name in ("summary", "sites_summary"))
        return [*filter(None, sentences)]

    def records(self) -> Sequence[Record]:
        """The entries that a table in pages lists."""
        return ()

    def columns_when_empty(self) -> list[str]:
        return []

    def count_columns(self) -> list[str]:
        """The columns of closed sites' rows, where only the first page has those."""
        return []

    def listed_of_all(self) -> tuple[int, int] | None:
        """How many entries the table holds, and how many a higher limit would give."""
        return None


class Presenter(Table[Shown]):
    """Presents the answer to a question. Matplotlib must load only within `figures`."""

    heading: ClassVar[str]
    """The question, as a reader would ask it."""
    caveat: ClassVar[str]
    """The limit of this kind of answer, which every reader must know."""
    heading_without_profiles: ClassVar[str] = ""
    caveat_without_profiles: ClassVar[str] = ""
    """These two stand in where the networks need not be brains."""

    @abstractmethod
    def figures(self, subject: NetworkHash | None) -> Figures:
        """Each with its caption. `draw` takes the first, and a report holds all."""

    @abstractmethod
    def methods_sentence(self) -> str:
        """What was done, for a paper."""

    def has_profiles(self) -> bool:
        return not self.warns_of("few-features")

    def warns_of(self, code: str) -> bool:
        return any(note.code == code for note in getattr(self.answer, "warnings", ()))

    def title(self) -> str:
        other = self.heading_without_profiles or self.heading
        return self.heading if self.has_profiles() else other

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
        get = self.options.get
        given = get("batch"), *get("scanners", ()), *get("covariates", ())
        features = "log density, the motifs' scaled moments and the system-by-system mean weights"
        if not self.has_profiles():
            features = "log density and the motifs' scaled moments"
        fields = [field_words(field) for field in given if field]
        return f"{features}, adjusted for {joined_by_and(fields)}" if fields else features


def table_of(result: Any, asked: Mapping[str, Any] | None = None) -> Table[Any]:
    return class_for(type(result))(result, asked)


def presenter_of(answer: Any, asked: Mapping[str, Any] | None = None) -> Presenter[Any]:
    if not isinstance(presenter := table_of(answer, asked), Presenter):
        raise InputError(
            f"A {type(answer).__name__} has no figure or report. Ask a LocalCollection or a Client."
        )
    return presenter


def class_for(kind: type) -> type[Table[Any]]:
    for name in ("listings", *_MODULES):  # a listing needs neither SciPy nor the questions
        module = importlib.import_module(f"{__name__}.{name}")
        if _CLASSES.get(kind, object).__module__ == module.__name__:
            break
    for base in kind.__mro__:
        if base in _CLASSES:
            return _CLASSES[base]
    raise InputError(f"A {kind.__name__} has no figure or table. Give one of nethash's results.")


def without(row: Row, *columns: str) -> Row:
    return {name: value for name, value in row.items() if name not in columns}


def prefixed(prefix: str, cells: Mapping[str, Any]) -> Row:
    return {f"{prefix}.{name}": value for name, value in cells.items()}


def with_feature_words(row: Row) -> Row:
    naming = [column for column in ("feature", "motif", "furthest_in") if row.get(column)]
    return row | {column: feature_words(row[column]) for column in naming}


def identity_cells(record: Record) -> Row:
    return {"id": record.id, "name": record.name, "site": record.site}


def warning_cells(notes: list[Note]) -> Row:
    return {"warnings": " ".join(dict.fromkeys(note.code for note in notes))}


def count_cell(count: Count | None) -> int | str | None:
    """A number, or the range that stands in for one."""
    if count is None:
        return None
    return str(count) if count.value is None else count.value


def brief_row(entry: Record, findings: Row) -> Row:
    row = {"id": entry.id, "name": entry.name} | ({"site": entry.site} if entry.site else {})
    return row | findings | ({"metadata": entry.metadata} if entry.metadata else {})
