"""The files of neuroimaging programs: MATLAB's and HDF5, AFNI's, CIFTI-2 and GIFTI.

SciPy reads MATLAB files up to v7, and h5py the rest. CONN, Brainstorm and MNE-Connectivity each
have a layout of their own in them.
"""

import base64
import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from scipy import sparse

from nethash.networks.formats.arrays import (
    Variable,
    check_indices,
    label_order,
    read_array,
    read_variables,
)
from nethash.networks.formats.context import Context, Parts, choose, damaged
from nethash.networks.formats.graph_texts import xml_events
from nethash.networks.formats.shapes import already_a_network
from nethash.networks.formats.table import to_numbers
from nethash.networks.formats.text import is_hdf5
from nethash.networks.network import Network, from_dense, real_weights
from nethash.support.errors import InputError
from nethash.support.words import listed

_FILL_ATTRIBUTES = "_FillValue", "missing_value"
_DEFAULT_FILL = np.array([9.969209968386869e36])  # in cells that were never written
_PACKING = {"scale_factor": 1, "add_offset": 0}
_COMPRESSED_ELEMENT = 15


def read_mat(data: bytes, context: Context) -> Parts:
    with damaged("MATLAB file"):
        if not is_hdf5(data):
            return _read_classic(data, context)
        import h5py

        with h5py.File(io.BytesIO(data), "r") as file:
            variables = _hdf5_variables(file, context)
            for name in variables.keys() & set(file):
                is_mne = {"n_nodes", "data_structure"} <= set(file[name].attrs)
                if is_mne and context.options.variable in (None, name):
                    return _read_mne(variables[name].load(), file[name].attrs, context)
            return _read_chosen(variables, partial(_hdf5_names, file, context), context)


def _read_chosen(
    variables: dict[str, Variable], names_in: Callable[[str], list[str]], context: Context
) -> Parts:
    if "Z" in variables and context.options.variable in (None, "Z"):
        sources, targets = names_in("names"), names_in("names2")
        if sources and targets:
            return _read_conn(variables["Z"].load(), sources, targets, context)
    is_brainstorm = "TF" in variables and context.options.variable in (None, "TF")
    if is_brainstorm and (sources := names_in("RefRowNames")):
        return _read_brainstorm(variables["TF"].load(), sources, names_in("RowNames"), context)
    return read_variables(variables, context)


def _read_classic(data: bytes, context: Context) -> Parts:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    _check_sizes(data, context)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate variable name")  # objects all lack a name
        # Either sparse type will do, and SciPy 1.14 has no keyword to choose one.
        warnings.filterwarnings("ignore", "The default value for `spmatrix`")
        contents = loadmat(io.BytesIO(data))
    variables = {
        name: variable
        for key, value in contents.items()
        if not key.startswith("__") and not isinstance(value, MatlabOpaque)
        for name, variable in _classic_value(key, value)
    }
    if not variables and any(isinstance(value, MatlabOpaque) for value in contents.values()):
        raise InputError(
            "The file holds only MATLAB objects, such as tables or graphs, which only MATLAB "
            "reads. Save a plain matrix, from table2array or adjacency."
        )

    def names_in(key: str) -> list[str]:
        cells = np.ravel(contents.get(key, []))
        texts = all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells)
        return ["".join(cell.flat) for cell in cells] if texts else []

    return _read_chosen(variables, names_in, context)


def _classic_value(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if _is_numeric(value):
        yield name, Variable(value.shape, partial(check_indices, value))
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _classic_value(f"{name}.{field}", inner)
    elif value.dtype == object and all(map(_is_numeric, value.flat)):
        cells = [check_indices(cell) for cell in value.ravel(order="F")]
        shape = max((cell.shape for cell in cells), key=math.prod)
        yield name, Variable((len(cells), *shape), lambda: cells)


def _is_numeric(value: Any) -> bool:
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")


def _check_sizes(data: bytes, context: Context) -> None:
    from scipy.io import whosmat

    for piece in _single_variable_files(data, context):
        try:
            listing = whosmat(io.BytesIO(piece))
        except TypeError:
            continue  # a string, a table or another object, which declares no shape
        for _, shape, kind in listing:
            # A sparse logical matrix is listed as logical.
            if kind in ("sparse", "logical"):
                context.limits.check_nodes(max(shape))
            else:
                context.limits.check_edges(math.prod(shape))


def _single_variable_files(data: bytes, context: Context) -> Iterator[bytes]:
    """Yields each variable as a file of its own, after counting what it unpacks to."""
    if data[126:128] not in (b"IM", b"MI"):
        yield data
        return
    tag, offset = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128
    while offset + tag.size <= len(data):
        kind, size = tag.unpack_from(data, offset)
        offset += tag.size
        if kind == _COMPRESSED_ELEMENT:
            stream = zlib.decompressobj()
            for start in range(offset, min(offset + size, len(data)), 1024):
                context.unpack(len(stream.decompress(data[start : start + 1024])))
        yield data[:128] + data[offset - tag.size : offset + size]
        offset += size


def _hdf5_variables(file: Any, context: Context) -> dict[str, Variable]:
    import h5py

    def variable(item: Any) -> Variable | None:
        if "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            return Variable(shape, partial(_hdf5_sparse, item, shape, context))
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") == b"char":
            return None
        if item.dtype.kind not in "biuf":
            return None
        if "MATLAB_class" in item.attrs:  # MATLAB writes its axes in reverse; plain HDF5 does not
            return Variable(item.shape[::-1], lambda: _hdf5_array(item, context).T)
        return Variable(item.shape, partial(_hdf5_array, item, context))

    variables = {}

    def visit(path: str, item: Any) -> None:
        if path.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
            return
        found = variable(item)
        if isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
            context.limits.check_networks(item.size)
            cells = [variable(file[cell]) for cell in _hdf5_array(item, context).flat]
            matrices = [cell for cell in cells if cell]
            if matrices and len(matrices) == len(cells):
                shape = max((matrix.shape for matrix in matrices), key=math.prod)
                found = Variable((len(cells), *shape), lambda: [m.load() for m in matrices])
        if found:
            variables[path.replace("/", ".")] = found

    file.visititems(visit)  # follows no link out of the file
    return variables


def _hdf5_names(file: Any, context: Context, key: str) -> list[str]:
    """The texts of a cell array; none if the variable is anything else."""
    import h5py

    item = file[key] if isinstance(file.get(key, getlink=True), h5py.HardLink) else None
    if not isinstance(item, h5py.Dataset) or not h5py.check_ref_dtype(item.dtype):
        return []
    cells = [file[cell] for cell in _hdf5_array(item, context).flat]
    if any(cell.attrs.get("MATLAB_class") != b"char" for cell in cells):
        return []
    return ["".join(map(chr, _hdf5_array(cell, context).flat)) for cell in cells]


def _hdf5_array(dataset: Any, context: Context) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError("The variable's data lies in other files. Save it within the one file.")
    context.limits.check_edges(dataset.size)
    context.unpack(max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)
    stored, attributes = dataset[()], dataset.attrs
    if np.asarray(stored).dtype.kind not in "iuf":
        return stored
    # NetCDF marks a missing cell with a fill value, and may pack its numbers.
    fills = [np.ravel(attributes[name]) for name in _FILL_ATTRIBUTES if name in attributes]
    fills = [fill for fill in fills if fill.dtype.kind in "iuf"]
    is_missing = np.isin(stored, np.concatenate([_DEFAULT_FILL, *fills]))
    scale, offset = (np.ravel(attributes.get(n, usual))[0] for n, usual in _PACKING.items())
    if not is_missing.any() and (scale, offset) == (1, 0):
        return stored
    return np.where(is_missing, np.nan, stored * np.float64(scale) + offset)


def _hdf5_sparse(group: Any, shape: tuple[int, int], context: Context) -> Any:
    import h5py

    context.limits.check_nodes(max(shape))
    if "data" not in group:
        return sparse.csc_array(shape)
    if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in group):
        raise InputError("The variable links to other data. Save it within the one file.")
    values, rows, starts = (_hdf5_array(group[name], context) for name in ("data", "ir", "jc"))
    parts = values, rows.astype(np.int64), starts.astype(np.int64)
    return check_indices(sparse.csc_array(parts, shape=shape))


def _read_conn(cells: Any, sources: list[str], targets: list[str], context: Context) -> Parts:
    """Targets that are not also sources, such as tissue masks, are left out."""
    if context.options.correlate:
        raise already_a_network("a CONN connectivity matrix")
    if cells.shape[:2] != (len(sources), len(targets)):
        raise InputError("CONN's Z does not fit its names and names2. Export the results again.")
    places = {name: place for place, name in enumerate(targets)}
    if absent := [name for name in sources if name not in places]:
        raise InputError(
            f"Some of CONN's sources are not among its targets: {listed(absent)}. Run the "
            "ROI-to-ROI analysis with the same regions for both."
        )
    in_order = targets[: len(sources)] == sources
    cells = cells[:, range(len(sources)) if in_order else [places[name] for name in sources]]
    if cells.ndim == 3:
        cells = list(np.moveaxis(cells, 2, 0)) if cells.shape[2] > 1 else cells[:, :, 0]
    return read_array(cells, context, sources)


def _read_brainstorm(cells: Any, sources: list[str], targets: list[str], context: Context) -> Parts:
    """TF is pairs × times × frequencies. A symmetric measure keeps only the upper triangle."""
    nodes = len(sources)
    if sources != targets or len(cells) not in (nodes * nodes, nodes * (nodes + 1) // 2):
        raise InputError("Brainstorm's TF is not of all pairs of regions. Compute it as N×N.")
    context.limits.check_edges(nodes * nodes * cells[0].size)
    columns, rows = _pairs("all", nodes) if len(cells) == nodes**2 else np.tril_indices(nodes)
    if len(cells) < nodes**2:  # the mirror image too
        cells, rows, columns = np.r_[cells, cells], np.r_[rows, columns], np.r_[columns, rows]
    return _read_pairs(cells, (rows, columns), nodes, sources, context)


def _read_mne(cells: Any, attributes: Mapping[str, Any], context: Context) -> Parts:
    """Reads one network for each epoch, frequency and time, in that order."""
    nodes = int(np.ravel(attributes["n_nodes"])[0])
    if _text(attributes["data_structure"]).startswith("Epoch"):
        cells = cells.swapaxes(0, 1)
    names = [_text(name) for name in np.ravel(attributes.get("node_names", []))]
    labels = names if len(names) == nodes else None
    return _read_pairs(cells, attributes.get("indices", "all"), nodes, labels, context)


def _read_pairs(
    cells: Any, layout: Any, nodes: int, labels: list[str] | None, context: Context
) -> Parts:
    """The first axis runs over pairs of nodes, and the others over networks."""
    if context.options.correlate:
        raise already_a_network("a connectivity matrix")
    flat = real_weights(cells).reshape(len(cells), -1).T
    context.limits.check_networks(len(flat))
    context.limits.check_edges(len(flat) * nodes * nodes)
    rows, columns = _pairs(layout, nodes)
    if rows.shape != flat.shape[1:]:
        raise InputError("The values are not one for each pair of nodes. Save bivariate ones.")
    stack = np.zeros((len(flat), nodes, nodes))
    stack[:, rows, columns] = flat
    return read_array(stack[0] if len(stack) == 1 else list(stack), context, labels)


def _pairs(indices: Any, nodes: int) -> Any:
    if not isinstance(indices, str | bytes):
        return np.asarray(indices, dtype=np.int64)
    if (layout := _text(indices)) == "lower":
        return np.tril_indices(nodes, -1)
    if layout in ("symmetric", "upper"):
        return np.triu_indices(nodes, 0 if layout == "symmetric" else 1)
    return np.divmod(np.arange(nodes * nodes), nodes)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


AFNI_START = re.compile(r"\s*#\s*(\d{1,9})\s*#\s*Number of network ROIs", re.IGNORECASE)


def read_afni(text: str, context: Context) -> Network:
    start = AFNI_START.match(text)
    if not start:
        raise InputError("An AFNI .netcc or .grid file starts with its number of ROIs. Check it.")
    nodes = int(start[1])
    context.limits.check_edges(max(nodes * nodes, sum(map(text.count, "\n\t")) // 64))
    labels, matrices = None, {}
    for section in re.split(r"^[ \t]*#", text, flags=re.MULTILINE)[2:]:
        title, _, body = section.partition("\n")
        if "WITH_ROI_LABELS" not in title and "Number of" not in title:
            matrices[title.strip()] = body
        elif len(names := body.strip().partition("\n")[0].split()) == nodes:
            labels = names
    name = choose("variable", list(matrices), context.options.variable, list(matrices))
    cells = matrices[name].split()
    if len(cells) != nodes * nodes:
        raise InputError(
            f"The matrix {name[:40]!r} has {len(cells):,} cells where {nodes} ROIs need "
            f"{nodes * nodes:,}. Copy the file again, whole."
        )
    options = context.with_options(decimal=context.options.decimal or ".").options
    values = to_numbers(cells, options, lambda at: f"Row {at // nodes + 1} of {name[:40]}")
    return from_dense(values.reshape(nodes, nodes), labels)


def read_cifti(data: bytes, context: Context) -> Parts:
    from nibabel import cifti2

    if b"<!ENTITY" in data:
        raise InputError("The CIFTI header declares XML entities, which are never resolved.")
    if b"<CIFTI" not in data:
        raise InputError(
            "This is a NIfTI image, not a network. Give a CIFTI .pconn.nii or .ptseries.nii file."
        )
    with damaged("CIFTI file"):
        image = cifti2.Cifti2Image.from_bytes(data)
        context.limits.check_edges(math.prod(image.shape))
        rows, columns = image.header.get_axis(0), image.header.get_axis(1)
        cells = np.asarray(image.dataobj)

    def names(axis: Any) -> list[str] | None:
        return list(map(str, axis.name)) if isinstance(axis, cifti2.ParcelsAxis) else None

    places = (cifti2.ParcelsAxis, cifti2.BrainModelAxis)
    options, row_names, labels = context.options, names(rows), names(columns)
    if not (isinstance(rows, places) and isinstance(columns, places)):
        if not options.correlate:
            series = isinstance(rows, cifti2.SeriesAxis) or isinstance(columns, cifti2.SeriesAxis)
            raise InputError(
                "The CIFTI file holds time series, not a square matrix. Use `correlate=true`."
                if series
                else "The CIFTI file holds maps, not a network. Give a .pconn.nii file."
            )
        axis = int(isinstance(rows, places))
        return read_array(cells, context.with_options(axis=axis), row_names if axis else labels)
    if options.correlate:
        raise already_a_network("a CIFTI connectivity matrix")
    if order := label_order(labels, row_names):
        cells = cells[order]
    elif row_names != labels or (labels is None and rows != columns):
        raise InputError(
            "The CIFTI file's rows and columns are different regions, as in a left × right "
            "matrix. Give a connectome with the same regions on both axes."
        )
    return read_array(cells, context, labels)


_NOT_DATA = ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE", "NIFTI_INTENT_LABEL")


def read_gifti(text: str, context: Context) -> Parts:
    # Not through NiBabel, which would open external files and unpack without a limit.
    ended = (element for event, element in xml_events(text) if event == "end")
    elements = [element for element in ended if element.tag == "DataArray"]
    if not elements or any(element.get("Intent") in _NOT_DATA for element in elements):
        raise InputError("This GIFTI file is a surface or its labels, not a network. Leave it out.")
    with damaged("GIFTI file"):
        arrays = [_gifti_array(element, context).squeeze() for element in elements]
        if len(arrays) > 1 and all(array.ndim == 1 for array in arrays):
            arrays = [np.stack(arrays)]  # one array for each row or time point
    return read_array(arrays[0] if len(arrays) == 1 else arrays, context)


def _gifti_array(element: Element, context: Context) -> Any:
    given = element.attrib
    shape = [int(given[f"Dim{axis}"]) for axis in range(int(given["Dimensionality"]))]
    if min(shape) < 1:
        raise ValueError("an axis has no length")
    context.limits.check_edges(math.prod(shape))
    content = element.findtext("Data") or ""
    if given["Encoding"] == "ExternalFileBinary":
        raise InputError("The GIFTI file's data lies in another file. Save it within the one file.")
    if given["Encoding"] == "ASCII":
        cells = np.array(content.split(), dtype=np.float64)
    else:
        dtype = np.dtype(given["DataType"].removeprefix("NIFTI_TYPE_").lower())
        dtype = dtype.newbyteorder(">" if given.get("Endian") == "BigEndian" else "<")
        size, raw = math.prod(shape) * dtype.itemsize, base64.b64decode(content)
        context.unpack(size)
        if given["Encoding"] == "GZipBase64Binary":
            raw = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(raw, size + 1)
        cells = np.frombuffer(raw, dtype)
    by_column = given.get("ArrayIndexingOrder") == "ColumnMajorOrder"
    return cells.reshape(shape, order="F" if by_column else "C")
