"""Exported maps, as VTK's own reader, Pillow and the OME schema's types read them."""

from functools import cache
from xml.etree import ElementTree

import numpy as np
import ome_types
import pytest
import xarray as xr
from helpers import SMALL_DISC, simulate
from PIL import Image, ImageSequence
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import cellca_jax as ca

SIDE = 990**0.5


@cache
def result_of(name):
    if name == "disc":
        return simulate(SMALL_DISC, days=1, replicas=2)
    model = ca.Model(
        types={"red": {"share": 0.5}, "blue": {"share": 0.5}},
        variables={"height": {"start": "z"}},
        fields={"place": {"start": "x + 10 * y + 100 * z"}},
    )
    return simulate(ca.Block(width=190, height=130, depth=95), model=model, days=1, replicas=2, maps="all")


def channels(result):
    names = {"density": "density_map", "density_red": "density_map_red", "density_blue": "density_map_blue"}
    names |= {"place": "field_map_place", "height": "variable_map_height"}
    found = {name: result[stored][-1] for name, stored in names.items() if stored in result}
    return {
        name: maps if "z" in maps.dims else maps.expand_dims(z=[0], axis=1) for name, maps in found.items()
    }


@pytest.mark.parametrize("name", ["disc", "block"])
def test_vtk_has_each_value_at_its_place_and_time(name, tmp_path):
    result = result_of(name)
    series = ca.export(result, tmp_path, format="vtk")[-1]
    files = {float(one.get("timestep")): one.get("file") for one in ElementTree.parse(series).iter("DataSet")}
    assert list(files) == [0, 0.5, 1]
    for time, file in files.items():
        reader = vtkXMLImageDataReader()
        reader.SetFileName(str(series.parent / file))
        reader.Update()
        image = reader.GetOutput()
        bounds = np.array([image.GetCell(index).GetBounds() for index in range(image.GetNumberOfCells())])
        centres = {
            axis: ("cell", at)
            for axis, at in zip("xyz", bounds.reshape(-1, 3, 2).mean(axis=2).T, strict=True)
        }
        assert image.GetCellData().GetNumberOfArrays() == len(channels(result))
        for channel, maps in channels(result).items():
            wanted = maps.sel(map_time=time).sel(dict(xr.Dataset(centres)), method="nearest", tolerance=1e-3)
            assert wanted.size == maps[0].size
            np.testing.assert_array_equal(vtk_to_numpy(image.GetCellData().GetArray(channel)), wanted)


@pytest.mark.parametrize("name", ["disc", "block"])
def test_an_ome_tiff_has_its_channels_scale_and_times(name, tmp_path):
    result = result_of(name)
    with Image.open(ca.export(result, tmp_path, format="tiff")[-1]) as tiff:
        pixels = ome_types.from_xml(tiff.tag_v2[270].encode("latin-1").decode()).images[0].pixels
        pages = [np.array(page) for page in ImageSequence.Iterator(tiff)]
    wanted = channels(result)
    assert [channel.name for channel in pixels.channels] == list(wanted)
    assert (pixels.physical_size_x, pixels.physical_size_z) == pytest.approx((SIDE, SIDE))
    assert (pixels.physical_size_y_unit.value, pixels.time_increment) == ("µm", 43_200)
    assert pixels.dimension_order.value == "XYZCT"
    for plane, page in zip(pixels.planes, pages, strict=True):
        maps = wanted[pixels.channels[plane.the_c].name]
        np.testing.assert_array_equal(page, maps.sel(map_time=plane.delta_t / 86_400)[plane.the_z])


def test_images_are_written_unasked_only_for_fields_or_three_dimensions(tmp_path):
    assert {path.suffix for path in ca.export(result_of("block"), tmp_path)} == {".vti", ".pvd", ".tif"}
    with pytest.raises(ca.InputError, match=r"exists\. Add --overwrite"):
        ca.export(result_of("block"), tmp_path)
    with pytest.raises(ca.InputError, match="--format vtk,tiff"):
        ca.export(result_of("disc"), tmp_path)
    with pytest.raises(ca.InputError, match="Did you mean 'tiff'"):
        ca.export(result_of("disc"), tmp_path, format="tif")
    with pytest.raises(ca.InputError, match="--maps all"):
        ca.export(result_of("disc").drop_vars("density_map"), tmp_path, format="vtk")
