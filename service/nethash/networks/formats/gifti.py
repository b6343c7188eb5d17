"""GIFTI files that hold a matrix, as micapipe writes them, or region time series."""

import base64
import math
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from nethash.errors import InputError
from nethash.networks.formats.arrays import read_array
from nethash.networks.formats.context import Context, Parts, damaged
from nethash.networks.formats.xml_graphs import xml_events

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
