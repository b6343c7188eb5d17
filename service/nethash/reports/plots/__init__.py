"""Each kind of figure. A module here loads on first use, since Matplotlib is slow to load."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from nethash.reports.plots import blocks, overviews, rows  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["blocks", "overviews", "rows"])
