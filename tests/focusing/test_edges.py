"""Tests the image's extent, and that nothing wraps around its edges."""

from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar import InputError, Target
from support.scenes import CASES, SMALL, C, difference_db, noise


@pytest.mark.parametrize(
    ("name", "extent"),
    [("broadside", "valid"), ("down-chirp, five PRFs back", "valid"), ("airborne, 10° squint", "full")],
)
def test_a_bright_target_just_outside_an_edge_does_not_wrap(algorithm, name, extent):
    """The far side of the image must match that of a scene which is too large for anything to wrap."""
    case = replace(CASES[name], shape=(2048, 2048))  # An FFT of this size would need no padding.
    pulse, options = case.radar.pulse_samples, {"window": "none", "extent": extent}
    middle = 1024, (2048 - pulse) / 2
    peak = np.abs(case.focus(case.echoes([Target.seen_at(case.radar, case.geometry, *middle)]), **options).data).max()
    beyond = (-5, middle[1]), (2053, middle[1]), (middle[0], -0.3 * pulse), (middle[0], 2048 - 0.7 * pulse)
    for (axis, far_half), place in zip([(0, 1), (0, 0), (1, 1), (1, 0)], beyond, strict=True):
        echoes = case.echoes([Target.seen_at(case.radar, case.geometry, *place)]).data
        slc = case.focus(case.raw(echoes), algorithm, **options)
        padded_image = case.focus(
            case.raw(np.pad(echoes, [(0, 1500 * (axis == side)) for side in (0, 1)])), algorithm, **options
        )
        top = slc.grid.first_line - padded_image.grid.first_line
        wrapped = np.abs(slc.data[0] - padded_image.data[0, top : top + slc.grid.lines, : slc.grid.samples])
        assert 20 * np.log10(np.array_split(wrapped, 2, axis)[far_half].max() / peak) < -80


@pytest.mark.parametrize("name", ["broadside", "airborne, 10° squint", "centroid drifts past a PRF"])
def test_padding_the_echoes_with_zeros_changes_no_pixel(algorithm, name):
    case, margin = CASES[name], 600
    echoes = noise(case.shape)
    plain = case.focus(case.raw(echoes), algorithm, extent="full")
    padded = case.focus(case.raw(np.pad(echoes, ((margin, margin), (0, 0)))), algorithm, extent="full")
    same = padded.data[:, plain.grid.first_line + margin - padded.grid.first_line :][:, : plain.grid.lines]
    assert difference_db(plain.data, same) < -40


@pytest.mark.parametrize("doppler", [0.0, 150.0, -900.0])
def test_valid_extent_is_the_least_box_around_the_fully_focused_pixels(doppler):
    case = replace(SMALL.with_geometry(doppler_centroid=doppler), shape=(400, 300))
    slc, radar, spacing = case.focus(case.raw()), case.radar, C / (2 * case.radar.sampling_rate)
    line, sample = np.arange(-1500, 1500)[:, None], np.arange(-100, 400)
    distance = 3e3 + sample * spacing
    angles = np.arcsin(np.linspace(doppler - 70, doppler + 70, 9) * radar.wavelength / 240)[:, None, None]
    at_line = line - distance * np.tan(angles) / 120 * radar.prf
    at_sample = (distance / np.cos(angles) - 3e3) / spacing
    focused = ((at_line >= 0) & (at_line <= 399) & (at_sample > -1 + 1e-9) & (at_sample + 120 < 300)).all(axis=0)

    lines, samples = line[focused.any(axis=1), 0], sample[focused.any(axis=0)]
    np.testing.assert_allclose(slc.azimuth_time, lines / radar.prf, atol=1e-12)
    np.testing.assert_allclose(slc.slant_range, 3e3 + samples * spacing, atol=1e-9)
    counts = slc.columns.stop_valid_line - slc.columns.first_valid_line
    np.testing.assert_array_equal(counts, focused.sum(axis=0)[focused.any(axis=0)])


def test_full_extent_holds_the_valid_image(algorithm):
    valid, full = (SMALL.focus(SMALL.raw(), algorithm, extent=extent) for extent in ("valid", "full"))
    top, left = valid.grid.first_line - full.grid.first_line, valid.grid.first_sample - full.grid.first_sample
    assert min(top, left) > 50
    assert difference_db(full.data[:, top:, left:][:, : valid.grid.lines, : valid.grid.samples], valid.data) < -45


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (7, 500), (500, 7), (101, 127), (257, 131), (331, 1009)])
def test_any_size_focuses_as_if_it_lay_in_a_larger_empty_scene(algorithm, shape):
    echoes, options = noise(shape), {"extent": "full", "window": "hann"}
    alone = SMALL.focus(SMALL.raw(echoes), algorithm, **options)
    larger = SMALL.focus(SMALL.raw(np.pad(echoes, ((0, 300), (0, 200)))), algorithm, **options)
    top = alone.grid.first_line - larger.grid.first_line
    assert difference_db(alone.data, larger.data[:, top : top + alone.grid.lines, : alone.grid.samples]) < -30


def test_an_image_one_sample_wide(algorithm):
    case = SMALL.with_geometry(doppler_centroid=0.0)
    echoes = noise((260, 300))
    narrow, wide = (case.focus(case.raw(echoes[:, :width]), algorithm, window="hann") for width in (121, 300))
    assert narrow.grid.samples == 1
    assert difference_db(narrow.data[0, :, 0], wide.data[0, : narrow.grid.lines, 0]) < -30


def test_a_short_scene_is_focused_with_a_narrower_band_and_a_note():
    slc = gpusar.focus(SMALL.raw(noise((80, 300))))
    assert slc.processing.azimuth_band.width == pytest.approx(2 * 120**2 / (C / 9.6e9 * 3e3) * 40 / 200, rel=0.01)
    assert "times coarser" in slc.notes[0]


@pytest.mark.parametrize(("shape", "cause"), [((60, 300), "aperture spans"), ((260, 100), "echo spans")])
def test_a_scene_with_no_fully_focused_pixel_says_why(shape, cause):
    with pytest.raises(InputError, match=f"{cause}.*extent=.full."):
        SMALL.focus(SMALL.raw(noise(shape)))
