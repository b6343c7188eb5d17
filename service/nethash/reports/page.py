"""Answers to look at: as figures, as a page that needs no other file, or in a notebook."""

import base64
import html
import io
import itertools
import logging
import os
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nethash import __version__
from nethash.entries.metadata import filter_words
from nethash.hashing.model import NetworkHash
from nethash.inference.results import Methods
from nethash.messages.filters import EACH_ENTRY
from nethash.questions.similarity_map import MapAnswer
from nethash.reports import plots
from nethash.reports.presenters import Presenter, Row, presenter_of, table_of, with_feature_words
from nethash.reports.presenters.findings import FindingsPresenter
from nethash.reports.presenters.subjects import MapPresenter
from nethash.support.choices import MatrixName
from nethash.support.errors import InputError
from nethash.support.home import private_file
from nethash.support.models import Model, Tabular
from nethash.support.text import cell, plain
from nethash.support.words import joined_by_and

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are text, never TeX
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",  # text stays text, in any script
    "svg.hashsalt": "nethash",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_LETTERS_PER_INCH = 14
_DRAWING = threading.RLock()  # Matplotlib's settings and Python's warnings belong to all threads


def draw(
    answer: Any, output: str | os.PathLike[str] | None = None, *, subject: NetworkHash | None = None
) -> "Figure":
    """Draw an answer's figure.

    ``norm`` gives its centiles, system by system, and ``nearest`` its tally or its similarities.
    Adjusted ``cohorts`` give their differences, or with `feature` that one's distributions and each
    batch's estimate; other cohorts give the motifs' distributions. ``outliers`` gives the batches
    side by side, and ``get_points`` the scatter. A comparison, a query and a screen give intervals.

    `output` is a .png, .svg or .pdf file to write, and `subject` a network to mark in the scatter.

    >>> local = nethash.LocalCollection(entries)
    >>> figure = nethash.draw(local.get_points(by="group"), "scatter.svg", subject=entries[0].hash)
    """

    def first() -> "Figure":
        presenter = presenter_of(answer)
        for figure, caption in presenter.figures(subject):
            return _titled(figure, presenter.title(), caption)
        raise InputError("The answer lists nothing to draw. Widen the selection, or raise limit.")

    return drawn(first, output)


def draw_map(
    answer: MapAnswer,
    output: str | os.PathLike[str] | None = None,
    *,
    matrix: MatrixName = "pvalues",
    by: str | None = None,
) -> "Figure":
    """Draw a similarity map as a heat map, with its subgroups outlined.

    `output` is a file to write, such as a .png or an .svg. `by` is the field that the map was asked
    by, and titles a strip of the entries' values.

    >>> answer = nethash.LocalCollection(entries).similarity_map(by="group")
    >>> figure = nethash.draw_map(answer, "map.png", by="group")
    """
    if getattr(answer, matrix, None) is None:
        raise InputError(f"The answer has no matrix {matrix!r}. Ask for it in matrices.")
    words = MapPresenter.heading, MapPresenter.caveat
    return drawn(lambda: _titled(plots.overviews.heat_map(answer, matrix, by), *words), output)


def _titled(figure: "Figure", title: str, caption: str) -> "Figure":
    """Outside a report, a figure must say by itself what it shows, and in which units."""
    figure.draw_without_rendering()
    inches = figure.get_tightbbox().padded(0.1)
    (left, bottom), (_, top) = inches.get_points() / figure.get_size_inches()
    lines = textwrap.fill(plain(caption), int(_LETTERS_PER_INCH * inches.width))
    figure.text(left, top, plain(title), va="bottom", size=12, weight="bold")
    figure.text(left, bottom, lines, va="top", size=9)
    return figure


def drawn(make: Callable[[], "Figure"], output: str | os.PathLike[str] | None) -> "Figure":
    format = "svg" if output is None else Path(output).suffix[1:].lower()
    with drawing(format):
        figure = make()
        if format not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{output} is no name for a figure. End it in .png, .svg or .pdf.")
        try:
            if output is not None:
                Path(output).write_bytes(file_of(figure, format))
        except OSError as error:
            raise InputError(
                f"Cannot write {output}: {error.strerror}. Choose another place."
            ) from None
    # A notebook draws a figure by itself only once pyplot has been loaded.
    figure._repr_png_ = partial(_as_png, figure)  # type: ignore[attr-defined]
    return figure


def file_of(figure: "Figure", format: str, dpi: float = 200) -> bytes:
    # Without its date, the same figure is the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    stream = io.BytesIO()
    figure.savefig(stream, format=format, dpi=dpi, bbox_inches="tight", metadata=undated)
    return stream.getvalue()


def _as_png(figure: "Figure") -> bytes:
    with drawing("png"):
        return file_of(figure, "png", figure.dpi)


@contextmanager
def drawing(format: str) -> Iterator[None]:
    """Sets our style. Unlike `rc_context`, it leaves alone what another thread sets meanwhile."""
    import matplotlib.figure

    with _DRAWING, warnings.catch_warnings(record=True, action="always") as raised:
        theirs = {name: matplotlib.rcParams[name] for name in _FIGURE_STYLE}
        matplotlib.rcParams.update(_FIGURE_STYLE)
        try:
            yield
        finally:
            matplotlib.rcParams.update(theirs)
    others = [each.message for each in raised if not str(each.message).startswith("Glyph")]
    for message in others:
        warnings.warn(message, stacklevel=5)
    if len(others) < len(raised) and format != "svg":
        logging.getLogger("nethash").warning(
            "warning: The figure's font lacks some characters, which show as boxes. Save it as "
            ".svg, whose text the viewer draws."
        )


_COLUMNS = {"pvalue": "p-value", "qvalue": "q-value"}
_SHORT_CELL, _LONG_WORD = 12, 24


def table(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    columns = [name for name in columns if name != "id" or "name" not in columns]
    headings = _COLUMNS | ({"site": "stored by"} if "name" in columns else {})
    head = "".join(element("th", headings.get(name, name.replace("_", " "))) for name in columns)
    lines = [f"<tr>{''.join(_cell(name, row.get(name)) for name in columns)}</tr>" for row in rows]
    return "\n".join([f"<table>\n<tr>{head}</tr>", *lines, "</table>"])


def _cell(column: str, value: Any) -> str:
    if isinstance(value, float) or (value and isinstance(value, tuple) and "interval" in column):
        numbers = [value] if isinstance(value, float) else value
        return element("td", " to ".join(f"{number:.3g}" for number in numbers), "whole")
    text = cell(value)
    if len(text) <= _SHORT_CELL:
        return element("td", text, "whole")
    has_long_word = any(len(word) > _LONG_WORD for word in text.replace(":", " ").split())
    return element("td", text, "long" if has_long_word else "").replace(":", ":<wbr>")


def element(tag: str, text: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escaped(text)}</{tag}>"


def escaped(text: str) -> str:
    return html.escape(plain(text))


_NEGATIVES = {"zero": "set to zero", "abs": "made positive", "keep": "kept"}
_LINES = "Numeric covariates acted as straight lines."
_CURVES = (
    "A numeric covariate acted as a natural cubic spline if it had 10 distinct values in at least "
    "20 subjects, and otherwise as a line."
)
_ABSOLUTE = (
    "Each block's weight was tested relative to the network's mean weight, and in absolute "
    "terms as a share of its batch's mean weight, with q-values within each of the two families. "
    "The overall p-value is Hochberg's, over the two families' least q-values."
)
_NEW_SITE = "The mean effect over sites was tested by Student's test of their own estimates."
_EACH_ENTRY = "Every distinct scan was taken for another person's."
# Said in words, or of no consequence to a result.
_NOT_LISTED = {"a", "b", "filter", "reference", "sites", "batch", "covariates", "strata", "person"}
_NOT_LISTED |= {
    "metadata",
    "feature",
    "limit",
    "order",
    "by_shape",
    "explain",
    "by",
    "peers",
    "describe",
    "scanners",
    "drop_outliers",
    "linear",
    "covariate_types",
    "matrices",
}


def methods_paragraph(answers: Sequence[Any]) -> str:
    sentences, citations = [], []
    for answer in answers:
        if methods := getattr(answer, "methods", None):
            sentences += [_hashing(methods), " ".join(_analysis(answer, methods.options))]
            citations.append(f"Hashing and the two-sample test are those of {methods.citation}")
    return " ".join(dict.fromkeys(sentences + citations))


def _hashing(methods: Methods) -> str:
    recipe = methods.recipe
    taken = "stronger" if recipe.symmetrize == "max" else "mean"
    steps = [f"the {taken} of each pair's two directions"]
    steps.append(f"negative weights {_NEGATIVES[recipe.negatives]}")
    if recipe.transform:
        steps.append(f"the {recipe.transform} transform")
    if recipe.threshold is not None:
        steps.append(f"weights above {recipe.threshold:g} kept")
    if recipe.top:
        steps.append(f"the strongest {100 * recipe.top:g}% of pairs kept")
    if recipe.binarize:
        steps.append("every edge given the weight 1")
    return (
        f"Networks were analysed with nethash {methods.version}, on the motifs "
        f"{joined_by_and(methods.motifs)}, after these steps: {'; '.join(steps)}."
    )


def _analysis(answer: Any, options: Mapping[str, Any]) -> Iterator[str]:
    presenter = presenter_of(answer)
    yield presenter.methods_sentence()
    if isinstance(presenter, FindingsPresenter):
        if answer.absolute_pvalue is not None:
            yield _ABSOLUTE
        if any(test.new_site for test in (answer.features or {}).values()):
            yield _NEW_SITE
    if options.get("covariates"):
        yield from presenter.covariate_sentences()
        yield _LINES if options.get("linear") else _CURVES
    if person := options.get("person"):
        yield _EACH_ENTRY if person == EACH_ENTRY else f"People were told apart by {person}."
    if filter := options.get("filter"):
        yield f"Only entries with {filter_words(filter)} were considered."
    if sites := options.get("sites"):
        yield f"The entries were those of {joined_by_and(sites)}."
    if peers := options.get("peers"):
        yield f"The services of {joined_by_and(peers)} were asked too, and each searched its own."
    if reference := options.get("reference"):
        yield f"The model was fitted on the entries with {filter_words(reference)}."
    if metadata := options.get("metadata"):
        yield f"The subject had {filter_words(metadata)}."
    if options.get("drop_outliers"):
        were_any = any(note.code == "outliers-dropped" for note in answer.warnings)
        who = "Networks" if were_any else "No networks"
        yield f"{who} were left out for lying far from the rest."
    unlisted = set(_NOT_LISTED)
    if not options.get("smoothing"):
        unlisted |= {"seed", "smoothing"}
    if options.get("method") != "pooled":
        unlisted.add("test")
    if rest := [f"{name} = {_value(v)}" for name, v in options.items() if name not in unlisted]:
        yield f"Its options were {', '.join(rest)}."


def _value(value: Any) -> str:
    return joined_by_and(value) if isinstance(value, list) else cell(value)


_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    output: str | os.PathLike[str],
    answers: Iterable[Any],
    *,
    title: str = "nethash report",
    subject: NetworkHash | None = None,
) -> None:
    """Write one self-contained HTML page: figures, tables, warnings and a methods paragraph.

    The page holds the names and metadata that the answers do, so only you can read the file.

    Each answer gets a section. For a subject, give `norm`, `get_points` and `nearest`, and the
    `subject` to mark in the scatter. For two cohorts, give `cohorts`, and again with each `feature`
    to show up close.

    >>> local = nethash.LocalCollection(entries)
    >>> answers = local.norm(entry=2), local.get_points(), local.nearest(entry=2, by="group")
    >>> nethash.write_report("sub-02.html", answers, title="sub-02", subject=entries[1].hash)
    """
    answers = [answers] if isinstance(answers, Model) else list(answers)
    sections, in_numbers, further = [], [], dict[str, list[Row]]()
    for before, answer in itertools.pairwise([None, *answers]):
        presenter = presenter_of(answer)
        # A follow-up has the sentence and warnings of the section before, and leaves them out.
        parts = [] if _finding(answer) == _finding(before) else [*_opening(presenter)]
        parts += [element("p", sentence) for sentence in presenter.count_sentences()]
        sections.append((presenter.title(), parts + _figures(presenter, subject)))
        if tables := presenter.tables_for_people():
            in_numbers.append((f"In numbers: {presenter.title()}", [*map(table, tables)]))
        if isinstance(presenter, FindingsPresenter):
            further |= presenter.further_tables()
    sections += in_numbers
    for heading, rows in further.items():
        if rows:
            sections.append((heading, [table([*map(with_feature_words, rows)])]))
    if methods := methods_paragraph(answers):
        sections.append(("Methods", [element("p", methods)]))
    links, body, today = "", [], datetime.now().astimezone().date()
    for number, (heading, parts) in enumerate(sections, 1):
        links += f'<li><a href="#part-{number}">{escaped(heading)}</a></li>'
        body += [f'<section id="part-{number}">', element("h2", heading), *parts, "</section>"]
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        element("title", title),
        f"<style>\n{style}</style>\n<main>",
        element("h1", title),
        f'<p class="date">Written on <time>{today}</time> by nethash {__version__}.</p>',
        f'<nav aria-label="Contents"><ol>{links}</ol></nav>',
        *body,
        "</main>\n</html>\n",
    ]
    with private_file(Path(output)) as file:
        file.write("\n".join(lines).encode())


def _finding(answer: Any) -> tuple[Any, ...]:
    return type(answer), getattr(answer, "summary", None), getattr(answer, "warnings", None)


def _opening(presenter: Presenter[Any]) -> Iterator[str]:
    answer = presenter.answer
    for name in ("summary", "sites_summary"):
        if sentence := getattr(answer, name, None):
            yield element("p", sentence, "sentence")
    for note in answer.warnings:
        yield element("p", f"Caution: {note.message}", "warning")
    if getattr(answer, "looks_failed", False) and presenter.has_profiles():
        advice = "Check the scan first. The rest means little if it has failed."
        yield element("p", advice, "warning")
    if caveat := presenter.own_caveat():
        yield element("p", caveat)


def _figures(presenter: Presenter[Any], subject: NetworkHash | None) -> list[str]:
    parts, title = [], escaped(presenter.title())
    with drawing("svg"):
        for figure, caption in presenter.figures(subject):
            svg = base64.b64encode(file_of(figure, "svg")).decode()
            image = f'<img src="data:image/svg+xml;base64,{svg}" alt="{title}: figure">'
            parts.append(f"<figure>{image}{element('figcaption', caption)}</figure>")
    return parts


_MOST_ROWS = 10
# It sets no colour for text, so it suits a dark theme too.
_STYLE = (
    "<style>.nethash .sentence {font-weight: 600} .nethash .aside {opacity: 0.75} "
    ".nethash .warning {padding: 4px 10px; border-left: 4px solid #e69f00; background: #e69f0022} "
    ".nethash.nethash :is(th, td) {text-align: left} .nethash.nethash table {margin-left: 0}"
    ".nethash td.whole {white-space: nowrap}</style>"
)
# Without the last two, a notebook would read the text between two dollar signs as TeX.
_CLASSES = "nethash tex2jax_ignore mathjax_ignore"


def to_html(result: Tabular) -> str:
    """A result's headline, warnings and tables, as the piece of HTML that a notebook shows.

    >>> "The networks differ" in nethash.to_html(nethash.compare(entries[0].hash, entries[1].hash))
    True
    """
    shown = table_of(result)
    parts = [element("p", sentence, "sentence") for sentence in shown.sentences()]
    warnings: Any = getattr(result, "warnings", ())
    presenter = shown if isinstance(shown, Presenter) else None
    counts = presenter.count_sentences() + presenter.cost_sentences() if presenter else []
    unsaid = (note.message for note in warnings if note.message not in "".join(counts))
    parts += [element("p", f"Caution: {message}", "warning") for message in unsaid]
    for rows in shown.tables_for_people():
        parts.append(table(rows[:_MOST_ROWS]))
        if len(rows) > _MOST_ROWS:
            more = f"These are {_MOST_ROWS} of {len(rows):,} rows. For more, use to_frame()."
            parts.append(element("p", more, "aside"))
    parts += [element("p", sentence) for sentence in counts]
    if presenter and (caveat := presenter.own_caveat()):
        parts.append(element("p", " ".join([caveat, *presenter.covariate_sentences()]), "aside"))
    return f'{_STYLE}<div class="{_CLASSES}">{"".join(parts) or element("p", repr(result))}</div>'
