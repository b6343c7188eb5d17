"""Numeric arrays, and NumPy's and SciPy's files of them. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from scipy import sparse

from nethash.networks.formats import shapes
from nethash.networks.formats.context import Context, Parts, choose, damaged, part
from nethash.networks.formats.edge_list import read_edge_index
from nethash.networks.formats.records import choose_weight, note_weight
from nethash.networks.formats.table import table_of, without_missing
from nethash.networks.formats.tabular import read_table
from nethash.networks.formats.text import read_member
from nethash.networks.network import (
    MIN_NODES,
    Network,
    from_dense,
    from_sparse,
    not_square,
    real_weights,
)
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError


@dataclass
class Variable:
    """A named array of a file, not loaded until it is chosen."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    """Returns an array, or a list of matrices."""


def read_variables(variables: Mapping[str, Variable], context: Context) -> Parts:
    def size(variable: Variable) -> int:
        """How many nodes the variable's networks would have."""
        shape = [length for length in variable.shape if length != 1]
        if len(shape) not in (2, 3):
            return 0
        if context.options.correlate or context.options.format == "edgelist":
            return max(shape)
        return max((length for length in shape if shape.count(length) > 1), default=0)

    def may_be_flat(variable: Variable) -> bool:
        return any(n >= MIN_NODES**2 and math.isqrt(n) ** 2 == n for n in variable.shape)

    if "edge_index" in variables and context.options.variable in (None, "edge_index"):
        return iter([_geometric_graph(variables, context)])
    sizes = {name: size(variable) for name, variable in variables.items()}
    # A 4×4 affine beside a connectome is no rival.
    candidates = [name for name in sizes if sizes[name] >= MIN_NODES]
    candidates = candidates or [name for name in sizes if sizes[name] or len(sizes) == 1]
    candidates = candidates or [name for name in sizes if may_be_flat(variables[name])]
    name = choose("variable", candidates, context.options.variable, list(variables))
    return read_array(variables[name].load(), context)


def _geometric_graph(variables: Mapping[str, Variable], context: Context) -> Network:
    """PyTorch Geometric keeps the weights and the nodes' features beside the edges."""
    ends, options = np.asarray(variables["edge_index"].load()), context.options
    ends = ends if len(ends) == 2 else ends.T
    if not shapes.is_edge_array(ends.T) or len(ends) != 2:
        raise InputError("edge_index must be two rows of node numbers. Save it again.")
    fitting = [name for name, v in variables.items() if math.prod(v.shape) == ends.shape[1]]
    fitting = [name for name in fitting if name.startswith(("edge", "weight"))]
    name = choose_weight(fitting, fitting, options.weight)
    weights = None if name is None else real_weights(variables[name].load()).ravel()
    if "x" in variables and variables["x"].shape and not options.nodes:
        context = context.with_options(nodes=variables["x"].shape[0])
    network = read_edge_index(ends.astype(np.int64), weights, context)
    note_weight(network, name, context)
    return network


def read_array(array: Any, context: Context, labels: list[str] | None = None) -> Parts:
    if not isinstance(array, list) and not sparse.issparse(array):
        context.limits.check_edges(array.size)
        if array.ndim > 2 and context.options.axis is None:
            array = array.squeeze()
        is_flat = array.ndim == 1 or (array.ndim == 2 and array.shape[0] != array.shape[1])
        if is_flat and not context.options.correlate and context.options.format != "edgelist":
            stack = shapes.unflattened(np.atleast_2d(real_weights(array)))
            if stack is not None:
                array = stack[0] if len(stack) == 1 else list(stack)
    if not isinstance(array, list) and array.ndim != 3:
        yield _read_one(array, context, labels)
        return
    if not isinstance(array, list):
        array = np.moveaxis(array, _stack_axis(array, context.options), 0)
        if context.options.correlate and len(array):
            # `axis` named the stack, so the first series must show the axis of time.
            context = context.with_options(axis=shapes.time_axis(real_weights(array[0])) or 0)
    context.limits.check_networks(len(array))
    for index, matrix in enumerate(array):
        yield part(str(index), partial(_read_one, matrix, context, labels))


def _read_one(matrix: Any, context: Context, labels: list[str] | None = None) -> Network:
    options = context.options
    if sparse.issparse(matrix):
        if options.correlate:
            raise shapes.already_a_network("a sparse matrix")
        context.limits.check_nodes(max(matrix.shape))
        context.limits.check_edges(matrix.nnz)
        if options.missing is not None:
            matrix = matrix.tocoo(copy=True)
            matrix.data = without_missing(real_weights(matrix.data), options)
        return replace(from_sparse(matrix), labels=labels)
    if matrix.ndim != 2:
        flat = matrix.ndim == 1 and shapes.flat_triangles(real_weights(matrix)[None])
        raise not_square(matrix.shape, flat or None)
    may_be_edges = not options.correlate and options.format != "matrix"
    if may_be_edges and shapes.is_edge_array(matrix.T):
        weights = real_weights(matrix[2]) if len(matrix) == 3 else None
        return read_edge_index(matrix[:2].astype(np.int64), weights, context)
    if options.format == "edgelist" or (may_be_edges and shapes.is_edge_array(matrix)):
        return read_table(table_of(matrix.tolist()), context)
    if options.missing is not None or options.correlate:
        matrix = without_missing(real_weights(matrix), options)
    if options.correlate:
        rows, columns = (labels, None) if options.axis == 1 else (None, labels)
        if labels and len(labels) != matrix.shape[0 if rows else 1]:
            rows = columns = None  # they name the times
        return shapes.correlate(matrix, rows, columns, context)
    if matrix.shape[0] != matrix.shape[1]:
        raise shapes.why_not_square(real_weights(matrix))
    return from_dense(matrix, labels)


def check_indices(matrix: Any) -> Any:
    """SciPy trusts a sparse matrix's indices, and would write outside its arrays."""
    if sparse.issparse(matrix) and matrix.format in ("csr", "csc", "bsr"):
        matrix.check_format(full_check=True)
    return matrix


def label_order(wanted: list[str] | None, given: list[str] | None) -> list[int] | None:
    """Where each wanted label is among those given, if they are the same in another order."""
    places = {label: place for place, label in enumerate(given or ())}
    if wanted and given and wanted != given and sorted(wanted) == sorted(given) == sorted(places):
        return [places[label] for label in wanted]
    return None


def _stack_axis(stack: Any, options: ReadOptions) -> int:
    if options.axis is not None:
        return options.axis
    if options.correlate:
        raise InputError("Say with `axis` along which axis the stack's time series lie.")
    axes = [k for k in range(3) if stack.shape[k - 1] == stack.shape[k - 2]]
    if len(axes) == 3:
        axes = [k for k in axes if shapes.is_symmetric(np.moveaxis(real_weights(stack), k, 0))]
        if len(axes) != 1:
            raise InputError(
                "The stack is a cube, and symmetry does not show along which axis its networks "
                "lie. Set `axis` to 0, 1 or 2."
            )
    if not axes:
        advice = "For a stack of region time series, use `correlate=true` and `axis`."
        raise not_square(stack.shape, None if _holds_matrices(stack, range(3)) else advice)
    others = [k for k in range(3) if k != axes[0]]
    if _holds_matrices(stack, others) and not shapes.is_undirected(_squares(stack, axes[0])):
        raise InputError(
            f"The stack is {'×'.join(map(str, stack.shape))}. Its square slices are not "
            "symmetric, but along another axis it holds symmetric matrices with extra rows or "
            f"columns. Remove those, or insist with `axis={axes[0]}`."
        )
    return axes[0]


def _squares(stack: Any, axis: int) -> Any:
    """The leading square of the first few slices."""
    slices = np.moveaxis(stack, axis, 0)[:3]
    side = min(slices.shape[1:])
    return real_weights(slices[:, :side, :side])


def _holds_matrices(stack: Any, axes: Iterable[int]) -> bool:
    squares = (_squares(stack, axis) for axis in axes)
    return any(cells.shape[1] >= MIN_NODES and shapes.is_symmetric(cells) for cells in squares)


def read_npy(data: bytes, context: Context) -> Parts:
    return read_array(_load(data, context), context)


def read_npz(data: bytes, context: Context) -> Parts:
    with damaged(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        context.limits.check_networks(len(archive.infolist()))
        members = {
            name.removesuffix(".npy"): read_member(archive, name, context)
            for name in archive.namelist()
        }
        if {"format", "shape", "data"} <= members.keys():
            arrays = {name: _load(member, context) for name, member in members.items()}
            context.limits.check_nodes(int(arrays["shape"].max()))
            return read_array(check_indices(sparse.load_npz(io.BytesIO(data))), context)
        variables = {}
        for name, member in members.items():
            shape, _, dtype = _header(io.BytesIO(member))
            if dtype.kind in "biufc" or len(members) == 1:
                variables[name] = Variable(shape, partial(_load, member, context))
    return read_variables(variables, context)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _load(data: bytes, context: Context) -> Any:
    """A view of the file's own bytes, so a header cannot make us allocate what is not there."""
    with damaged(".npy array"):
        stream = io.BytesIO(data)
        shape, fortran_order, dtype = _header(stream)
        if dtype.hasobject:
            raise InputError(
                "The array holds pickled Python objects, which are never opened because they "
                "can run code. Save a plain numeric array."
            )
        context.limits.check_edges(math.prod(shape))
        cells = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return cells.reshape(shape, order="F" if fortran_order else "C")
