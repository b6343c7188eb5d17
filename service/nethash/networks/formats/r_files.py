"""R's .rds and .RData files: matrices, arrays, data frames and lists of them."""

import re
import warnings
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from nethash.errors import InputError
from nethash.networks.formats.arrays import check_indices, read_array
from nethash.networks.formats.context import Context, Parts, choose, damaged, needs_extra, within
from nethash.networks.formats.frames import read_frame
from nethash.networks.prepare import MIN_NODES

START = re.compile(rb"(RD[XA][23]\r?\n)?(X\n\x00{3}[\x02\x03]|A\r?\n[23](\r?\n\d{6}){2}\r?\n)")


def read_r(data: bytes, context: Context) -> Parts:
    if not START.match(data):  # the library would unpack anything else without a limit
        raise InputError("This is not an R data file. Check --format, or leave it out.")
    with needs_extra("an R data file (.rds or .RData)"):
        from rdata import conversion, parser

    # R stores 1:n as its two ends, which the parser spells out.
    expansions = {
        name: partial(_checked_sequence, expand, context) if b"compact" in name else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    workspace = data.startswith(b"RD")
    with damaged("R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, whose plain content is enough
        parsed = parser.parse_data(
            data, altrep_constructor_dict=expansions, extension=".rda" if workspace else ".rds"
        )
        content = conversion.convert(parsed)
    if workspace or (isinstance(content, Mapping) and not _is_cohort(content)):
        objects = {str(name): value for name, value in content.items()}
        candidates = [name for name, value in objects.items() if _may_be_network(value)]
        content = objects[choose("variable", candidates, context.options.variable, list(objects))]
    elif isinstance(content, Mapping) and context.options.variable in content:
        content = content[context.options.variable]
    if not isinstance(content, Mapping | list):
        yield from _read_value(content, context)
        return
    context.limits.check_networks(len(content))
    for name, value in content.items() if isinstance(content, Mapping) else enumerate(content):
        yield from within(str(name), _read_value(value, context))


def _checked_sequence(expand: Any, context: Context, state: Any) -> Any:
    context.unpack(8 * max(int(state.value[0]), 0))
    return expand(state)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "Dim" if isinstance(value, SimpleNamespace) else "shape", ()))


def _is_cohort(content: Any) -> bool:
    """Whether a list holds nothing but networks of one size."""
    shapes = set(map(_shape, content.values() if isinstance(content, Mapping) else content))
    return len(shapes) == 1 and len(shapes.pop()) == 2


def _may_be_network(value: Any) -> bool:
    if isinstance(value, Mapping | list):
        return _is_cohort(value)
    return len(_shape(value)) > 1 and max(_shape(value)) >= MIN_NODES


def _read_value(value: Any, context: Context) -> Parts:
    with damaged("R object"):
        if isinstance(value, SimpleNamespace) and hasattr(value, "p"):  # from the Matrix package
            context.limits.check_nodes(int(max(value.Dim)))
            weights = getattr(value, "x", np.ones(len(value.i)))
            value = check_indices(sparse.csc_array((weights, value.i, value.p), _shape(value)))
        elif hasattr(value, "dims"):  # an array with dimnames
            value = value.to_pandas() if value.ndim == 2 else value.to_numpy()
    if hasattr(value, "columns"):
        context.limits.check_edges(value.size // 3)
        yield from read_frame(value, context)
    else:
        yield from read_array(value if sparse.issparse(value) else np.asanyarray(value), context)
