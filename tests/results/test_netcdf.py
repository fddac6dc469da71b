"""Our NetCDF files must be those that xarray writes."""

import io

import h5py
import numpy as np
import pytest
import xarray as xr

from pyjabba.results.netcdf import Variable, encoded

ATTRIBUTES = {"version": 2, "name": "Ñuble"}
GROUPS = {
    "first": {
        "z": Variable(["chain", "draw"], np.array([[1.5, np.nan, -np.inf], [0, 1e-300, 2]])),
        "a": Variable(["draw"], np.array([True, False, True])),
    },
    "empty": {},
    "last": {
        "bytes": Variable(["draw"], np.array([0, 255], np.uint8)),
        "none": Variable(["draw", "nothing"], np.zeros((2, 0), int)),
    },
}


def written_by_xarray():
    groups = {name: xr.Dataset({k: tuple(v) for k, v in x.items()}) for name, x in GROUPS.items()}
    contents = io.BytesIO()
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=ATTRIBUTES), **groups})
    tree.to_netcdf(contents, engine="h5netcdf")
    return contents


@pytest.mark.parametrize("compressed", [(), GROUPS])
def test_xarray_reads_what_it_would_have_written(compressed):
    files = io.BytesIO(encoded(ATTRIBUTES, GROUPS, compressed)), written_by_xarray()
    ours, theirs = (xr.open_datatree(file, engine="h5netcdf").load() for file in files)
    xr.testing.assert_identical(ours, theirs)
    for name, variables in GROUPS.items():
        kinds = [(label, x.values.dtype) for label, x in variables.items()]
        assert [(label, x.dtype) for label, x in ours[name].data_vars.items()] == kinds


def test_dimensions_are_marked_as_the_c_library_needs():
    def marks(contents):
        with h5py.File(contents) as file:
            scales = (file[name] for name in ("first/chain", "first/draw", "last/draw"))
            return [[x.attrs[key] for key in ("CLASS", "NAME", "_Netcdf4Dimid")] for x in scales]

    assert marks(io.BytesIO(encoded(ATTRIBUTES, GROUPS))) == marks(written_by_xarray())
