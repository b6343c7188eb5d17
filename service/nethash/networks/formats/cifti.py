"""CIFTI-2 parcel connectomes (.pconn.nii) and parcel time series (.ptseries.nii)."""

import math

import numpy as np

from nethash.errors import InputError
from nethash.networks.formats.arrays import read_array
from nethash.networks.formats.context import Context, Parts, damaged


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
        regions = image.header.get_axis(1)
        labels = list(map(str, regions.name)) if isinstance(regions, cifti2.ParcelsAxis) else None
        cells = np.asarray(image.dataobj)
    return read_array(cells, context, labels)
