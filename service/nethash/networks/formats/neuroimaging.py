"""AFNI's .netcc and .grid files, CIFTI-2 parcel files, and GIFTI matrices and time series."""

import base64
import math
import re
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from nethash.networks.formats.arrays import label_order, read_array
from nethash.networks.formats.context import Context, Parts, choose, damaged
from nethash.networks.formats.numbers import to_numbers
from nethash.networks.formats.series import already_a_network
from nethash.networks.formats.xml_graphs import xml_events
from nethash.networks.network import Network, from_dense
from nethash.support.errors import InputError

START = re.compile(r"\s*#\s*(\d{1,9})\s*#\s*Number of network ROIs", re.IGNORECASE)


def read_afni(text: str, context: Context) -> Network:
    start = START.match(text)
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
        arrays = [_array(element, context).squeeze() for element in elements]
        if len(arrays) > 1 and all(array.ndim == 1 for array in arrays):
            arrays = [np.stack(arrays)]  # one array for each row or time point
    return read_array(arrays[0] if len(arrays) == 1 else arrays, context)


def _array(element: Element, context: Context) -> Any:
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
