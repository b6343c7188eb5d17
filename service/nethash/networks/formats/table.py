"""Splits delimited text into cells, and reads those as numbers, however they were written."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.options import ReadOptions
from nethash.support.arrays import Floats
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.text import tidy
from nethash.support.values import cell_text, simplified
from nethash.support.words import counted

SPACE = " "
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
SPREADSHEET_ERRORS = (
    "#N/A", "#NULL!", "#DIV/0!", "#NUM!", "#VALUE!", "#REF!", "#NAME?", "#SPILL!", "#CALC!",
    "#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA", "#ERROR!",
    "#NV", "#WERT!", "#ZAHL!", "#BEZUG!", "#VALEUR!", "#NOMBRE!", "#NUL!", "#NOM?",
)  # fmt: skip
_SPREADSHEET_ERROR = re.compile(f"({'|'.join(map(re.escape, SPREADSHEET_ERRORS))})(?!\\w)")
# STRING, BioGRID and PSI-MITAB start their header as a comment.
_MARKED_HEADER = re.compile(r"#(node1[\t,;]node2[\t,;]|\w.*[iI]nteractor A[\t,;])")
MOST_TITLE_ROWS = 25
TOTALS = ("total", "totals", "sum", "grandtotal")
_RULE = re.compile(r"[\s,;|:+]*[-=_*]{3}[-=_*\s,;|:+]*")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<![0-9]),|,(?![0-9])")
_MARKED_NAME = re.compile(r"[#%]\w[^\s,;|]*")
_TRAILING_COMMENT = re.compile(r"[ \t]+#[ \t].*")
# NetworkX's write_edgelist ends each line with a dictionary.
_ATTRIBUTES = re.compile(r"[ \t,;]\{('.*)?\}\s*$")
_WEIGHT_ATTRIBUTE = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")


@dataclass
class Table:
    rows: list[list[str]]
    """Trimmed cells. A row of empty cells is kept, since it may be a region with no data."""
    lines: list[int]
    delimiter: str = ""
    comments: list[str] = field(default_factory=list)
    """The comment lines above the first row."""
    notes: list[Note] = field(default_factory=list)
    is_typed: bool = False
    """From an array, NetworkX or the like, where no row of numbers is a header."""

    def only(self, kept: list[int]) -> "Table":
        rows, lines = [self.rows[k] for k in kept], [self.lines[k] for k in kept]
        return replace(self, rows=rows, lines=lines, notes=list(self.notes))

    def below(self, header: int | None) -> list[tuple[list[str], int]]:
        """The rows under a header, with their lines. Files joined end to end repeat the header."""
        rows = list(zip(self.rows, self.lines, strict=True))
        if header is None:
            return rows
        return [(row, line) for row, line in rows[header + 1 :] if row != self.rows[header]]

    def row_with(self, headings: Iterable[str], within: int | None = None) -> int | None:
        """The first row that has one of these headings, in any spelling."""
        wanted, rows = set(map(simplified, headings)), enumerate(self.rows[:within])
        return next((k for k, row in rows if wanted.intersection(map(simplified, row))), None)

    def note(self, code: str, message: str) -> None:
        self.notes.append(Note(code=code, message=message))

    def note_numeric_header(self) -> None:
        self.note("numeric-header", "The first row was read as labels; `header=false` reads data.")

    def note_skipped(self, rows: int) -> None:
        if rows:
            self.note("skipped-rows", f"{counted(rows, 'title, footer or total row')} skipped.")


def table_of(rows: Sequence[Sequence[Any]]) -> Table:
    """Typed cells as text, written so that no number can be misread."""
    cells = [[cell_text(cell) for cell in row] for row in rows]
    return Table(cells, [*range(1, len(rows) + 1)], is_typed=True)


def table_of_frame(frame: Any) -> Table:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return table_of([[str(name) for name in frame.columns], *rows])


def without_blank_rows(table: Table) -> Table:
    kept = [index for index, row in enumerate(table.rows) if any(row)]
    if not kept:
        raise InputError("Every cell is empty. Check that the file was written whole.")
    return table.only(kept)


def comment_marks(context: Context) -> tuple[str, ...]:
    given = context.options.comment
    if given is None:
        return "#", "%"
    return () if given == "none" else tuple(given)


def split_table(text: str, context: Context) -> Table:
    # An upper bound on cells, before each becomes an object. An edge record takes about three.
    context.limits.check_edges(sum(map(text.count, "\n\t,;| ")) // 4)
    stated = context.options.delimiter or ""
    table = Table([], [], NAMED_DELIMITERS.get(stated, stated))
    if len(table.delimiter) > 1 or table.delimiter in ('"', "\n", "\r", "\0"):
        raise InputError("`delimiter` takes one character other than a quote, or tab, or space.")
    marks = comment_marks(context)
    later_comments: list[str] = []
    lines: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if not bare and "\t" not in line:
            continue
        is_marked_header = len(lines) < MOST_TITLE_ROWS and _MARKED_HEADER.match(bare)
        if bare.startswith(marks) and not (_SPREADSHEET_ERROR.match(bare) or is_marked_header):
            (later_comments if lines else table.comments).append(bare)
        elif not lines and (sep_line := _SEP_LINE.fullmatch(line)):
            table.delimiter = table.delimiter or sep_line[1]
        elif not _RULE.fullmatch(bare):
            lines.append(line)
            table.lines.append(number)
    if not any(map(str.strip, lines)):
        raise InputError("The file holds no data. Check that it was written and copied whole.")
    if later_comments:
        skipped = counted(len(later_comments), "comment line")
        table.note("comments", f"{skipped} among the data skipped; `comment=none` reads them.")
    if _attributes_of(lines[0]):
        lines, table.is_typed = _with_weight_column(lines), True
    table.delimiter = table.delimiter or _find_delimiter(lines)
    if table.delimiter == SPACE and "#" in marks and "#" in text:
        lines = [line if '"' in line else _TRAILING_COMMENT.sub("", line) for line in lines]
    table.rows, table.lines = split_lines(lines, table.lines, table.delimiter)
    if context.options.comment is None:
        _check_are_no_records(table.comments + later_comments, table.rows)
    return table


def _check_are_no_records(comments: list[str], rows: list[list[str]]) -> None:
    """A line may start with a name such as #flu, if other lines have that name too."""
    names = {found[0] for line in comments if (found := _MARKED_NAME.match(line))}
    if names and (name := next((cell for row in rows for cell in row if cell in names), None)):
        raise InputError(
            f"Some lines start with {name[:40]!r}, which is also a name in the data. To read them, "
            f"use `comment=none`. If they are comments, use `comment={name[0]}`."
        )


def split_lines(
    lines: list[str], numbers: list[int], delimiter: str
) -> tuple[list[list[str]], list[int]]:
    """Rows and their line numbers. A quoted cell may span lines."""
    if delimiter == SPACE:
        return [_words(line) for line in lines], numbers
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, starts, consumed = [], [], 0
    try:
        for row in reader:
            rows.append(list(map(str.strip if lines[consumed].isascii() else tidy, row)))
            starts.append(numbers[consumed])
            consumed = reader.line_num
    except csv.Error:
        raise InputError(
            f"Line {numbers[consumed]}: a quoted cell never ends. Close or remove the quote."
        ) from None
    return rows, starts


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most lines, judged below any title."""
    sample = [line[:20_000] for line in lines[min(len(lines) // 3, 10) :][:40] if line.strip()]

    def splits(delimiter: str) -> list[list[str]]:
        rows = (split_lines([line], [0], delimiter)[0][0] for line in sample)
        return [row for row in rows if len(row) > 1]

    for delimiter in "\t;|,":
        rows = splits(delimiter)
        if len(rows) <= len(sample) / 2:
            continue
        # "1 2 0,5" has decimal commas; "1<tab>2 3" mixes tabs and spaces.
        if delimiter == "," and any(map(_COMMA_OUTSIDE_NUMBER.search, sample)):
            return delimiter
        if delimiter in ",\t" and _fewer_numbers(rows, splits(SPACE), len(sample), delimiter):
            return SPACE
        return delimiter
    return SPACE


def usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def first_rows(rows: list[list[str]]) -> str:
    """For a refusal. They are part of a raw network, so they must never reach a log."""
    shown = (" | ".join(cell[:24] for cell in row[:8]) for row in rows[:3])
    return f"The first rows were split as {', '.join(map(repr, shown))}."


def column_of(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def padded(row: list[str], width: int) -> list[str]:
    return row if len(row) == width else [*row, *[""] * width][:width]


def _fewer_numbers(rows: list[list[str]], words: list[list[str]], lines: int, mark: str) -> bool:
    if len(words) < lines or not all(is_number(word) for row in words for word in row[2:]):
        return False
    if mark == "\t" and not all(is_number(word) for row in words for word in row[:2]):
        return False
    return any(" " in cell and not is_number(cell) for row in rows for cell in row)


def _words(line: str) -> list[str]:
    if '"' not in line and line.isascii():
        return line.split()
    return [tidy(quoted or bare) for quoted, bare in _WORD.findall(line)]


def _attributes_of(line: str) -> re.Match[str] | None:
    # Without the closing brace, the search would start again at every opening one.
    return _ATTRIBUTES.search(line) if line.rstrip().endswith("}") else None


def _with_weight_column(lines: list[str]) -> list[str]:
    weights = [_WEIGHT_ATTRIBUTE.search(line) for line in lines]
    weighted, rewritten = any(weights), []
    for line, weight in zip(lines, weights, strict=True):
        if found := _attributes_of(line):
            cell = found[0][0] + (weight[1] if weight else "1") if weighted else ""
            line = line[: found.start()] + cell
        rewritten.append(line)
    return rewritten


MISSING = frozenset(
    ("", "na", "n/a", "nan", "-nan", "null", "none", "<na>", "-", "--", "–", "—", "?", ".",
     *map(str.lower, SPREADSHEET_ERRORS))
)  # fmt: skip
_SPELLING = re.compile(
    r"[-+]?(inf(inity)?|([0-9]+([.,][0-9]{3})*([.,][0-9]*)?|[.,][0-9]+)([ed][-+]?[0-9]+)?)"
)
_SPACED_THOUSANDS = re.compile(r"[-+]?[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return _SPELLING.fullmatch(_plain(cell)) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether a column could hold weights. A column of true and false is a flag instead."""
    present = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(is_number(cell) and cell.lower() not in ("true", "false") for cell in present)
    return numbers > len(present) / 2


def to_numbers(cells: Sequence[str], options: ReadOptions, place: Callable[[int], str]) -> Floats:
    """NaN where a cell is missing. `place` says where a cell is, for a message."""
    joined = "".join(cells)
    marked = "." in joined or "," in joined
    mark = options.decimal or (_decimal_mark(cells, "," in joined, place) if marked else ".")
    if mark == "." and "_" not in joined:
        try:
            return without_missing(np.array(cells, dtype=np.float64), options)
        except ValueError:
            pass
    values = {}
    for cell in dict.fromkeys(cells):
        value = math.nan if cell == options.missing else number_of(cell, mark)
        if value is None:
            raise InputError(
                f"{place(cells.index(cell))}: {cell[:40]!r} is not a number. Mend it; or, if it "
                f"marks a missing value, say so with `missing`."
            )
        values[cell] = value
    return without_missing(np.array([values[cell] for cell in cells], dtype=np.float64), options)


def without_missing(weights: Floats, options: ReadOptions) -> Floats:
    """Turns the number given as `missing` into NaN, in place."""
    marker = None if options.missing is None else number_of(options.missing, None)
    if marker is not None:
        weights[np.isinf(weights) if math.isinf(marker) else weights == marker] = np.nan
    return weights


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u2019", "'")
    cell = cell.lower()
    if cell in ("true", "false"):
        return "1" if cell == "true" else "0"
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "").replace("'", "")
    return cell


def number_of(cell: str, mark: str | None) -> float | None:
    """Reads a number. With no `mark`, the cell's last point or comma is its decimal mark."""
    if is_missing(cell):
        return math.nan
    cell = _plain(cell)
    if not _SPELLING.fullmatch(cell):
        return None
    mark = mark or max(".,", key=cell.rfind)
    whole, _, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    try:
        return float((f"{whole}.{fraction}" if mark in cell else whole).replace("d", "e"))
    except ValueError:
        return None


def _decimal_mark(cells: Sequence[str], commas: bool, place: Callable[[int], str]) -> str | None:
    """The mark that the cells prove; None if each cell can speak for itself."""
    proven: set[str] = set()
    doubtful = None
    whole_numbers = False
    to_judge = dict.fromkeys(cells) if commas else cells
    for cell in to_judge:
        if "." not in cell and "," not in cell:
            whole_numbers = whole_numbers or (cell.isdigit() and cell != "0")
            continue
        plain = _plain(cell)
        if not _SPELLING.fullmatch(plain):
            continue
        last = max(".,", key=plain.rfind)
        if not _GROUPED[last].fullmatch(plain):
            proven.add(last)
        elif plain.count(last) > 1:
            proven.add(_OTHER[last])
        else:
            doubtful = doubtful or cell
        if proven == {"."} and not commas:
            break
    if len(proven) == 1:
        return proven.pop()
    # 1.250 beside 2.375 is a fixed number of decimals; beside a bare 875 it may be 1250.
    if doubtful and (commas or whole_numbers):
        raise InputError(
            f"{place(cells.index(doubtful))}: {doubtful!r} could hold a decimal mark or a "
            f"thousands separator. State the decimal mark with `decimal=.` or "
            f"`decimal=,`"
        )
    return None if proven else "."
