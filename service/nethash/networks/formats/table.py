"""Splits delimited text into rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from nethash.networks.formats.context import Context
from nethash.networks.formats.numbers import SPREADSHEET_ERRORS, is_number
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.text import tidy
from nethash.support.words import counted

SPACE = " "
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(f"({'|'.join(map(re.escape, SPREADSHEET_ERRORS))})(?!\\w)")
# STRING, BioGRID and PSI-MITAB start their header as a comment.
_MARKED_HEADER = re.compile(r"#(node1[\t,;]node2[\t,;]|\w.*[iI]nteractor A[\t,;])")
MOST_TITLE_ROWS = 25
TOTALS = ("total", "totals", "sum", "grandtotal")
_RULE = re.compile(r"[\s,;|:+]*[-=_*]{3}[-=_*\s,;|:+]*")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<![0-9]),|,(?![0-9])")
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

    def only(self, kept: list[int]) -> "Table":
        rows, lines = [self.rows[k] for k in kept], [self.lines[k] for k in kept]
        return replace(self, rows=rows, lines=lines, notes=list(self.notes))

    def note(self, code: str, message: str) -> None:
        self.notes.append(Note(code=code, message=message))

    def note_numeric_header(self) -> None:
        self.note("numeric-header", "The first row was read as labels; `header=false` reads data.")

    def note_skipped(self, rows: int) -> None:
        if rows:
            self.note("skipped-rows", f"{counted(rows, 'title, footer or total row')} skipped.")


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
    marks, later_comments = comment_marks(context), 0
    lines: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if not bare and "\t" not in line:
            continue
        is_marked_header = len(lines) < MOST_TITLE_ROWS and _MARKED_HEADER.match(bare)
        if bare.startswith(marks) and not (_SPREADSHEET_ERROR.match(bare) or is_marked_header):
            if lines:
                later_comments += 1
            else:
                table.comments.append(bare)
        elif not lines and (sep_line := _SEP_LINE.fullmatch(line)):
            table.delimiter = table.delimiter or sep_line[1]
        elif not _RULE.fullmatch(bare):
            lines.append(line)
            table.lines.append(number)
    if not any(map(str.strip, lines)):
        raise InputError("The file holds no data. Check that it was written and copied whole.")
    if later_comments:
        skipped = counted(later_comments, "comment line")
        table.note("comments", f"{skipped} among the data skipped; `comment=none` reads them.")
    if _attributes_of(lines[0]):
        lines = _with_weight_column(lines)
    table.delimiter = table.delimiter or _find_delimiter(lines)
    if table.delimiter == SPACE and "#" in marks and "#" in text:
        lines = [line if '"' in line else _TRAILING_COMMENT.sub("", line) for line in lines]
    table.rows, table.lines = split_lines(lines, table.lines, table.delimiter)
    return table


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
