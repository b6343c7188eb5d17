"""An answer's figure, in our style, as an object or as a file."""

import io
import logging
import os
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nethash.hashing.model import NetworkHash
from nethash.questions.similarity_map import MapAnswer
from nethash.reports import plots
from nethash.reports.presenters import presenter_of
from nethash.reports.presenters.subjects import MapPresenter
from nethash.support.choices import MatrixName
from nethash.support.errors import InputError
from nethash.support.text import plain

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
