"""Groups of numeric arrays as the bytes of a NetCDF-4 file, which is HDF5 under some conventions.

xarray writes the same file through h5netcdf in ten times as long, which is longer than a fit takes.
The conventions are those of the NetCDF User's Guide, "The NetCDF-4 Format".
"""

import io
from collections.abc import Container, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import h5py

#: What marks a dimension that has no coordinates. Its length follows.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class Variable(NamedTuple):
    dimensions: Sequence[str]
    values: np.ndarray


def encoded(
    attributes: Mapping[str, int | str],
    groups: Mapping[str, Mapping[str, Variable]],
    compressed: Container[str] = (),
) -> memoryview:
    """A whole file. ``compressed`` names the groups to deflate, which loses nothing."""
    import h5py  # slow to import

    # HDF5 cannot close a file that it failed to write, and crashes at exit, so it writes to memory.
    contents = io.BytesIO()
    with h5py.File(contents, "w", track_order=True) as file:
        file.attrs.update(attributes)
        dimensions = 0
        for name, variables in groups.items():
            group = file.create_group(name, track_order=True)
            scales = _add_dimensions(group, variables, dimensions)
            dimensions += len(scales)
            for label, variable in variables.items():
                dataset = _add_array(group, label, variable.values, name in compressed)
                for axis, dimension in zip(dataset.dims, variable.dimensions, strict=True):
                    axis.attach_scale(scales[dimension])
    return contents.getbuffer()


def _add_dimensions(
    group: "h5py.Group", variables: Mapping[str, Variable], first_id: int
) -> dict[str, "h5py.Dataset"]:
    lengths = {
        name: length
        for dimensions, values in variables.values()
        for name, length in zip(dimensions, values.shape, strict=True)
    }
    scales = {}
    for number, (name, length) in enumerate(lengths.items(), first_id):
        scale = scales[name] = group.create_dataset(name, (length,), ">f4", track_order=True)
        scale.make_scale(f"{_BARE_DIMENSION}{length:10}")
        scale.attrs["_Netcdf4Dimid"] = np.int32(number)
    return scales


def _add_array(
    group: "h5py.Group", name: str, values: np.ndarray, compress: bool
) -> "h5py.Dataset":
    logical = values.dtype == bool
    filters = {"compression": 1, "shuffle": True} if compress and values.size else {}
    data = values.astype(np.int8) if logical else values
    dataset = group.create_dataset(name, data=data, track_order=True, **filters)
    if logical:  # NetCDF has no such type, and this is xarray's mark of one
        dataset.attrs["dtype"] = "bool"
    return dataset
