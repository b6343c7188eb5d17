"""Figures of answers. Matplotlib loads only when one is drawn."""

import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from nethash.choices import MatrixName
from nethash.errors import InputError
from nethash.messages.questions import MapAnswer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_map(
    answer: MapAnswer,
    output: str | os.PathLike[str] | None = None,
    *,
    matrix: MatrixName = "pvalues",
    by: str | None = None,
) -> "Figure":
    """Draw a similarity map as a heat map, with its subgroups outlined.

    Parameters
    ----------
    answer : MapAnswer
        From `LocalCollection.similarity_map` or `Client.similarity_map`.
    output : path, optional
        A file to write, such as a .png or an .svg.
    matrix : {"pvalues", "qvalues", "similarity"}
        Which of the answer's matrices to draw.
    by : str, optional
        The field that the map was asked `by`. It titles a strip of the entries' values.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> answer = nethash.LocalCollection(entries).similarity_map(by="group")
    >>> figure = nethash.draw_map(answer, "map.png", by="group")
    """
    from nethash.reports import heat_map

    if getattr(answer, matrix, None) is None:
        raise InputError(f"The answer has no matrix {matrix!r}. Ask for it in matrices.")
    return _drawn(lambda: heat_map.draw(answer, matrix, by), output)


def _drawn(draw: Callable[[], "Figure"], output: str | os.PathLike[str] | None) -> "Figure":
    from matplotlib import rc_context

    # Names are text, never TeX. A character that the font lacks is no reason to complain.
    with (
        rc_context({"text.parse_math": False, "svg.hashsalt": "nethash"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        figure = draw()
        if output is not None:
            figure.savefig(output, dpi=130, bbox_inches="tight", metadata={"Date": None})
    return figure
