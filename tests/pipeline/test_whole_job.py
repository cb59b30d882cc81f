"""The whole job on a card: stored bytes go up, only results come down, and the image is the CPU's."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from PIL import Image

import gpusar
from gpusar import InputError
from gpusar.backends.cuda.choice import CHOICE_VARIABLE
from support import packing
from support.host_cuda import instant, machine
from support.images import EAST, NORTH, UTM, speckle_image, write_raster
from support.scenes import SMALL, difference_db, noise
from support.takes import Take

LONG = replace(SMALL, shape=(15000, 200))  # It is written in three blocks.
on_cards = pytest.mark.parametrize("gpu", ["host_gpu-cufft", "real_gpu-fused"], indirect=True)
everywhere = pytest.mark.parametrize("backend", ["cpu", "host_gpu-cufft", "real_gpu-fused"], indirect=True)


def both(raw, **options):
    return [gpusar.focus(raw, backend=name, **options) for name in ("cuda", "cpu")]


@on_cards
@pytest.mark.parametrize("stored", ["codes", "half", "complex"])
def test_dithered_echoes_with_gaps_and_interference_are_repaired_on_the_card(gpu, tmp_path, stored):
    random = np.random.default_rng(0)
    take = Take.of("palsar", 0.5 * noise((300, 640)) + np.exp(0.9j * np.arange(640)).astype(np.complex64))
    take.time += random.uniform(-0.12, 0.12, 300) / take.case.radar.prf
    starts = random.integers(0, 600, 300)
    valid = [np.c_[0 * starts, starts], np.c_[starts + 30, 0 * starts + 640]]
    raw = gpusar.open(packing.nisar(tmp_path, take, stored=stored, valid=valid), doppler_centroid=60.0)
    image, reference = both(raw, extent="full", azimuth_bandwidth=50.0, rfi=True)
    assert difference_db(image.data, reference.data) < -80
    assert image.notes == reference.notes
    assert all(word in " ".join(image.notes) for word in ("resampled", "interference", "transmit gaps"))


@on_cards
def test_estimates_on_the_card_are_those_of_the_cpu(gpu):
    case = replace(SMALL, shape=(900, 500)).with_geometry(doppler_centroid=130.0)
    raw = replace(case.echoes(case.targets()), geometry=replace(case.geometry, doppler_centroid=None))
    image, reference = both(replace(raw, data=raw.data + 0.05 * noise(case.shape)), autofocus=True)
    assert image.doppler_centroid == pytest.approx(reference.doppler_centroid, abs=0.01)
    assert image.velocity == pytest.approx(reference.velocity, rel=1e-5)
    assert difference_db(image.data, reference.data) < -50


@everywhere
def test_cint16_is_half_the_size_and_opens_like_any_product(backend, tmp_path):
    raw, whole, half = LONG.raw(), tmp_path / "whole.h5", tmp_path / "half.h5"
    exact = gpusar.focus(raw, backend="cpu", output=whole)
    gpusar.focus(raw, backend=backend.name, output=half, dtype="cint16")
    opened = gpusar.open(half)
    assert (opened.grid, opened.notes, opened.data.dtype) == (exact.grid, exact.notes, np.complex64)
    # The RMS amplitude is 32767 / 300 counts, and rounding adds 1/6 of a count squared.
    assert difference_db(opened.data[:], exact.data) == pytest.approx(10 * np.log10((300 / 32767) ** 2 / 6), abs=0.2)
    with h5py.File(half) as file, h5py.File(whole) as other:
        assert 2 * file["slc"].nbytes == other["slc"].nbytes
    np.testing.assert_allclose(gpusar.multilook(half, 8)["power"], gpusar.multilook(whole, 8)["power"], rtol=5e-3)
    pictures = [np.asarray(Image.open(path.with_suffix(".png")), int) for path in (whole, half)]
    assert np.abs(pictures[0] - pictures[1]).max() <= 1


def test_clipping_is_counted_and_reported(tmp_path, caplog):
    echoes = LONG.echoes([gpusar.Target.seen_at(LONG.radar, LONG.geometry, 14000, 30)]).data * 1e3 + noise(LONG.shape)
    exact = gpusar.focus(LONG.raw(echoes), backend="cpu", output=tmp_path / "whole.h5").data
    image = gpusar.focus(LONG.raw(echoes), backend="cpu", output=tmp_path / "half.h5", dtype="cint16")
    with h5py.File(tmp_path / "half.h5") as file:
        limit = 32767.5 * float(np.squeeze(file["slc"].attrs["amplitude_step"]))
    count = (np.maximum(np.abs(exact.real), np.abs(exact.imag)) > limit).sum()
    assert count > 0
    assert f"clipped {count} of the {exact.size} pixels" in gpusar.open(tmp_path / "half.h5").notes[-1]
    assert image.notes[-1].replace("--dtype", "dtype=") in caplog.text


@everywhere
@pytest.mark.parametrize("looks", [(7, 3), (1, 1)])
def test_looks_give_what_multilook_gives(backend, tmp_path, looks):
    expected = gpusar.multilook(
        gpusar.focus(LONG.raw(), backend="cpu", extent="full", output=tmp_path / "slc.h5"), looks
    )
    layers = gpusar.focus(LONG.raw(), backend=backend.name, extent="full", looks=looks, output=tmp_path / "power.h5")
    assert (layers.names, layers.attributes["equivalent_looks"]) == (
        expected.names,
        expected.attributes["equivalent_looks"],
    )
    np.testing.assert_allclose(layers["power"], expected["power"], rtol=1e-3, atol=1e-5 * np.nanmean(layers["power"]))
    assert (tmp_path / "power.png").exists()


def test_only_the_result_comes_down(host_gpu, tmp_path):
    raw = LONG.raw()
    pixels = gpusar.focus(raw, backend="cuda").data.size
    for options, size in ({}, 8), ({"dtype": "cint16"}, 4), ({"looks": (8, 4)}, 4 / 32):
        host_gpu.counts.clear()
        gpusar.focus(raw, backend="cuda", output=tmp_path / "slc.h5", overwrite=True, **options)
        assert size * pixels * 0.9 < host_gpu.counts["bytes down"] < size * pixels + 700_000  # probes and quick-look


def test_the_forms_of_a_product_are_told_apart_by_a_batch(cli, scene, tmp_path):
    def statuses(*options):
        report = json.loads(cli("batch", scene, "-o", tmp_path / "out", "--json", "--backend", "cpu", *options)[1])
        return report["scenes"][0]["status"]

    assert [statuses("--dtype", "cint16"), statuses("--looks", "4x2")] == ["focused", "focused"]
    (picture,) = (tmp_path / "out").glob("*.png")
    picture.unlink()
    assert (statuses("--looks", "4x2"), picture.exists()) == ("skipped", True)


def test_a_form_that_makes_no_sense_is_refused(tmp_path):
    with pytest.raises(InputError, match="give output too"):
        gpusar.focus(SMALL.raw(), dtype="cint16")
    with pytest.raises(InputError, match="leave out one of"):
        gpusar.focus(SMALL.raw(), dtype="cint16", looks=2, output=tmp_path / "slc.h5")


@on_cards
@pytest.mark.parametrize("stored", ["complex64", "looks"])
def test_maps_and_looks_on_the_card_are_those_of_the_cpu(gpu, tmp_path, stored):
    source = speckle_image() if stored == "complex64" else gpusar.multilook(speckle_image(), 2, backend="cpu")
    source.save(path := tmp_path / "image.h5")
    hills = 300 * np.sin(np.arange(200, dtype=np.float32) / 7)[:, None] * np.cos(np.arange(200, dtype=np.float32) / 9)
    hills[90:93, 100:104] = np.nan
    dem = write_raster(tmp_path / "dem.tif", hills, UTM, EAST - 6000, NORTH + 6000, 60)
    for step in (
        lambda name: gpusar.multilook(path, (5, 3), backend=name),
        lambda name: gpusar.geocode(path, spacing=60, backend=name),
        lambda name: gpusar.geocode(path, dem, geoid="none", spacing=40, flatten=True, backend=name),
    ):
        ours, theirs = step("cuda"), step("cpu")
        for name in theirs.names:
            assert np.isfinite(theirs[name]).sum() > 1000
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3, atol=1e-6)


def test_the_instant_card_makes_the_host_take_the_recorded_path(host_gpu, tmp_path, monkeypatch):
    raw = replace(SMALL.echoes(SMALL.targets()), geometry=replace(SMALL.geometry, doppler_centroid=None))
    images = []

    def job():
        images.append(gpusar.focus(raw, backend="cuda", output=tmp_path / f"{len(images)}.h5"))

    monkeypatch.setenv(CHOICE_VARIABLE, "cufft")  # Replaying changes it.
    instant.replay(instant.record(job))
    job()
    assert (images[0].notes, images[0].grid) == (images[1].notes, images[1].grid)
    assert (tmp_path / "0.png").read_bytes() == (tmp_path / "1.png").read_bytes()
    assert (machine.now.log, machine.now.counts["bytes down"] > images[0].data.nbytes) == ([], True)
