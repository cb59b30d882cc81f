"""Images and layers go into NumPy and xarray, and echoes come from xarray."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import xarray

import gpusar
from gpusar import InputError
from gpusar.interferometry.bare import slc_from_array
from support import ROOT
from support.ground_images import ground_noise
from support.scenes import SMALL, noise

RELEASED = ROOT / "tests/released/format_1"
ECHOES = noise((2, 6, 5))


@pytest.fixture(scope="module")
def dual():
    slc = gpusar.open(RELEASED / "strip.h5")
    return replace(slc, data=np.stack([slc.data[0], noise(slc.shape[1:])]), channels=("HH", "HV"))


def raw_of(data, **options):
    return gpusar.Raw(data, SMALL.radar, SMALL.geometry, **options)


def test_numpy_shares_stored_pixels_and_computes_lazy_ones(dual):
    assert np.shares_memory(np.asarray(dual), dual.data)
    assert not np.shares_memory(np.array(dual), dual.data)
    np.testing.assert_array_equal(np.abs(lazy := dual.select_channels("HV")), np.abs(dual.data[1:]))
    with pytest.raises(ValueError, match="must be copied"):
        np.asarray(lazy, copy=False)


def test_numpy_gets_the_pixels_of_a_gpu(dual, gpu):
    import cupy

    np.testing.assert_array_equal(np.abs(replace(dual, data=cupy.asarray(dual.data))), np.abs(dual.data))


def test_layers_are_one_array_only_if_they_hold_one_quantity(dual):
    power = gpusar.multilook(dual, 2, backend="cpu")
    np.testing.assert_array_equal(np.asarray(power), [power["power_HH"], power["power_HV"]], strict=True)
    np.testing.assert_array_equal(np.sqrt(power.select("power_HV")), np.sqrt(power["power_HV"]), strict=True)
    with pytest.raises(InputError, match=r"interferogram, coherence.*different quantities"):
        np.asarray(gpusar.open(RELEASED / "pair.h5"))


def test_a_npy_file_holds_the_same_array(dual, tmp_path):
    power, pair = gpusar.multilook(dual, 2, backend="cpu"), gpusar.open(RELEASED / "pair.h5")
    for source in dual, dual.select_channels("HH"), power, power.select("power_HV"):
        (path,) = source.save(tmp_path / "pixels.npy", overwrite=True)
        np.testing.assert_array_equal(np.load(path), np.asarray(source), strict=True)
    (path,) = dual.select_channels("HV").save(tmp_path / "one.npy")
    np.testing.assert_array_equal(slc_from_array(path), dual.data[1:])  # So it can be paired.
    parts = np.abs(pair["interferogram"]), np.angle(pair["interferogram"]), pair["coherence"]
    np.testing.assert_array_equal(np.load(*pair.save(tmp_path / "pair.npy")), parts)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("on_the_ground", [False, True])
def test_xarray_selects_a_channel_of_a_product_that_gdal_opens_as_one_raster(dual, on_the_ground, tmp_path):
    if on_the_ground:
        dual = ground_noise("-10:10:2,-8:8:2")
    dual.save(path := tmp_path / "a.nc", quicklook=False)
    for options in {"engine": "h5netcdf"}, {"engine": "netcdf4", "auto_complex": True}:
        with xarray.open_dataset(path, **options) as dataset:
            np.testing.assert_array_equal(dataset.sel(channel="HV").slc, dual.data[1])
            assert dataset.format_version == 1 + on_the_ground
    with rasterio.open(path) as file:
        assert (file.count, *file.shape) == dual.shape


@pytest.mark.parametrize(
    "dimensions", [("channel", "line", "sample"), ("Polarization", "pulses", "range"), ("pol", "dim_0", "fast_time")]
)
def test_the_names_of_dimensions_give_their_order(dimensions):
    array = xarray.DataArray(ECHOES, {dimensions[0]: ["VV", "VH"]}, dimensions).transpose(*dimensions[::-1])
    raw, one = raw_of(array), raw_of(array.sel({dimensions[0]: "VH"}))
    assert (raw.channels, one.channels, raw_of(array, channels="ab").channels) == (("VV", "VH"), ("VH",), ("a", "b"))
    np.testing.assert_array_equal(raw.read(), ECHOES)
    np.testing.assert_array_equal(one.read(), ECHOES[1:])
    assert np.shares_memory(raw.data, ECHOES)


def test_i_and_q_may_come_first_and_unknown_names_keep_their_order():
    pairs = xarray.DataArray(np.stack([ECHOES[0].real, ECHOES[0].imag]), dims=("iq", "y", "x"))
    np.testing.assert_array_equal(raw_of(pairs).read(), ECHOES[:1])
    np.testing.assert_array_equal(raw_of(xarray.DataArray(ECHOES)).read(), ECHOES)


def test_what_is_no_array_of_echoes_is_refused():
    for data, message in [
        (xarray.Dataset({"echoes": (("line", "sample"), ECHOES[0])}), "set of arrays"),
        (xarray.DataArray(ECHOES[0], dims=("channel", "line")), "dimensions channel, line; give it line and sample"),
        (xarray.DataArray(ECHOES[0], dims=("line", "pulse")), "dimensions line, pulse"),
    ]:
        with pytest.raises(InputError, match=message):
            raw_of(data)
