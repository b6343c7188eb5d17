"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is unpickled."""

import io
import math
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np
from scipy import sparse

from nethash.errors import InputError
from nethash.networks.formats.archives import read_member
from nethash.networks.formats.arrays import Variable, check_indices, read_array, read_variables
from nethash.networks.formats.context import Context, Parts, damaged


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
