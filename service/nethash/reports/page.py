"""Answers as HTML: a page that needs no other file, or a piece for a notebook."""

import base64
import html
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from nethash import __version__
from nethash.entries.metadata import filter_words
from nethash.hashing.model import NetworkHash
from nethash.inference.results import Methods
from nethash.messages.filters import EACH_ENTRY
from nethash.reports.figures import drawing, file_of
from nethash.reports.presenters import Presenter, Row, presenter_of, table_of, with_feature_words
from nethash.reports.presenters.findings import FindingsPresenter
from nethash.support.home import private_file
from nethash.support.models import Model, Tabular
from nethash.support.text import cell, plain
from nethash.support.words import joined_by_and

_COLUMNS = {"pvalue": "p-value", "qvalue": "q-value"}
_SHORT_CELL, _LONG_WORD = 12, 24


def _table(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    columns = [name for name in columns if name != "id" or "name" not in columns]
    headings = _COLUMNS | ({"site": "stored by"} if "name" in columns else {})
    head = "".join(_element("th", headings.get(name, name.replace("_", " "))) for name in columns)
    lines = [f"<tr>{''.join(_cell(name, row.get(name)) for name in columns)}</tr>" for row in rows]
    return "\n".join([f"<table>\n<tr>{head}</tr>", *lines, "</table>"])


def _cell(column: str, value: Any) -> str:
    if isinstance(value, float) or (value and isinstance(value, tuple) and "interval" in column):
        numbers = [value] if isinstance(value, float) else value
        return _element("td", " to ".join(f"{number:.3g}" for number in numbers), "whole")
    text = cell(value)
    if len(text) <= _SHORT_CELL:
        return _element("td", text, "whole")
    has_long_word = any(len(word) > _LONG_WORD for word in text.replace(":", " ").split())
    return _element("td", text, "long" if has_long_word else "").replace(":", ":<wbr>")


def _element(tag: str, text: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{_escaped(text)}</{tag}>"


def _escaped(text: str) -> str:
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
        yield f"The reference was the entries with {filter_words(reference)}."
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
        parts += [_element("p", sentence) for sentence in presenter.count_sentences()]
        sections.append((presenter.title(), parts + _figures(presenter, subject)))
        if tables := presenter.tables_for_people():
            in_numbers.append((f"In numbers: {presenter.title()}", [*map(_table, tables)]))
        if isinstance(presenter, FindingsPresenter):
            further |= presenter.further_tables()
    sections += in_numbers
    for heading, rows in further.items():
        if rows:
            sections.append((heading, [_table([*map(with_feature_words, rows)])]))
    if methods := methods_paragraph(answers):
        sections.append(("Methods", [_element("p", methods)]))
    links, body, today = "", [], datetime.now().astimezone().date()
    for number, (heading, parts) in enumerate(sections, 1):
        links += f'<li><a href="#part-{number}">{_escaped(heading)}</a></li>'
        body += [f'<section id="part-{number}">', _element("h2", heading), *parts, "</section>"]
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _element("title", title),
        f"<style>\n{style}</style>\n<main>",
        _element("h1", title),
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
            yield _element("p", sentence, "sentence")
    for note in answer.warnings:
        yield _element("p", f"Caution: {note.message}", "warning")
    if getattr(answer, "looks_failed", False) and presenter.has_profiles():
        advice = "Check the scan first. The rest means little if it has failed."
        yield _element("p", advice, "warning")
    if caveat := presenter.own_caveat():
        yield _element("p", caveat)


def _figures(presenter: Presenter[Any], subject: NetworkHash | None) -> list[str]:
    parts, title = [], _escaped(presenter.title())
    with drawing("svg"):
        for figure, caption in presenter.figures(subject):
            svg = base64.b64encode(file_of(figure, "svg")).decode()
            image = f'<img src="data:image/svg+xml;base64,{svg}" alt="{title}: figure">'
            parts.append(f"<figure>{image}{_element('figcaption', caption)}</figure>")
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
    parts = [_element("p", sentence, "sentence") for sentence in shown.sentences()]
    warnings: Any = getattr(result, "warnings", ())
    presenter = shown if isinstance(shown, Presenter) else None
    counts = presenter.count_sentences() + presenter.cost_sentences() if presenter else []
    unsaid = (note.message for note in warnings if note.message not in "".join(counts))
    parts += [_element("p", f"Caution: {message}", "warning") for message in unsaid]
    for rows in shown.tables_for_people():
        parts.append(_table(rows[:_MOST_ROWS]))
        if len(rows) > _MOST_ROWS:
            more = f"These are {_MOST_ROWS} of {len(rows):,} rows. For more, use to_frame()."
            parts.append(_element("p", more, "aside"))
    parts += [_element("p", sentence) for sentence in counts]
    if presenter and (caveat := presenter.own_caveat()):
        parts.append(_element("p", " ".join([caveat, *presenter.covariate_sentences()]), "aside"))
    return f'{_STYLE}<div class="{_CLASSES}">{"".join(parts) or _element("p", repr(result))}</div>'
