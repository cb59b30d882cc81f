"""From raw echoes to an image: condition, plan, focus."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends import to_device
from gpusar.backends.plan import Plan, Source
from gpusar.backends.protocol import Backend, Progress
from gpusar.estimation.doppler import baseband_centroid
from gpusar.estimation.samples import first_bad_sample, settle_bias
from gpusar.focusing import bandwidths
from gpusar.focusing.block import Block
from gpusar.focusing.chirp_scaling import chirp_scaling
from gpusar.focusing.range_doppler import range_doppler
from gpusar.focusing.track import Track
from gpusar.focusing.validity import cautions, phase_errors
from gpusar.model.arrays import on_device, to_host
from gpusar.model.image import Image, Processing
from gpusar.model.raw import Raw
from gpusar.model.version import VERSION
from gpusar.model.window import DEFAULT_WINDOW, Window

ALGORITHMS = {"csa": chirp_scaling, "rda": range_doppler}
EXTENTS = ("valid", "full")
_DEFAULT_WINDOW = Window.parse(DEFAULT_WINDOW)

log = logging.getLogger("gpusar")


@dataclass(frozen=True)
class Options:
    algorithm: str = "csa"
    extent: str = "valid"
    range_window: Window = _DEFAULT_WINDOW
    azimuth_window: Window = _DEFAULT_WINDOW
    range_bandwidth: float | None = None
    azimuth_bandwidth: float | None = None


def focus_image(raw: Raw, options: Options, backend: Backend, progress: Progress = lambda stage, done: None) -> Image:
    raw, bias, notes = condition(raw)
    block, plan, band_notes = make_plan(raw, options)
    errors = phase_errors(block, plan)
    notes += band_notes + cautions(block, errors, options.algorithm)
    for note in notes:
        log.warning(note)

    gain = np.exp(2j * np.pi * block.track.line_turns(raw.shape[1]))
    gain *= 1 if raw.line_gain_db is None else 10 ** (raw.line_gain_db / 20)
    progress("planning", 0.0)
    data = backend.run(plan, Source(raw.echoes, gain.astype(np.complex64), bias, raw.swap_iq), progress)
    # Each sample reaches every pixel, so one line shows any NaN in the scene, at no cost.
    first_lines = to_host(data[:, 0])
    if not np.isfinite(first_lines).all():
        raise first_bad_sample(raw)
    for name, line in zip(raw.channels, first_lines, strict=True):
        if not line.any():
            notes.append(f"channel {name} holds nothing but zeros")
            log.warning(notes[-1])

    if raw.echoes.device is not None and not on_device(data):
        data = to_device(data, raw.echoes.device)
    bands = block.range_filter.band, block.azimuth_band
    processing = Processing(options.algorithm, backend.name, options.extent, *bands, errors.total, VERSION)
    described = block.grid, block.columns, raw.radar, raw.geometry, processing
    return Image(data, *described, tuple(raw.channels), raw.start_time, tuple(notes), tuple(raw.files))


def condition(raw: Raw) -> tuple[Raw, complex, list[str]]:
    """Settle the centroid and the bias, with a note for each assumption."""
    bias, notes = settle_bias(raw)
    geometry, radar, samples = raw.geometry, raw.radar, raw.shape[2]
    if geometry.doppler_centroid is None:
        centroid = baseband_centroid(raw, bias)
        raw = replace(raw, geometry=replace(geometry, doppler_centroid=centroid))
        notes.append(
            f"no Doppler centroid was given; measured {centroid:.0f} Hz and assumed that it is within half a PRF of "
            f"zero. If the image is blurred, give --doppler with a multiple of {radar.prf:g} Hz added"
        )
    if geometry.orbit is not None and geometry.velocity is not None:
        notes.append(f"focused with {geometry.velocity:g} m/s in place of the orbit's effective velocity")
    if samples > radar.sampling_rate / radar.prf:
        notes.append(
            f"a line of {samples} samples outlasts the time between pulses; check that the array is (line, sample)"
        )
    return raw, bias, [*raw.notes, *notes]


def make_plan(raw: Raw, options: Options) -> tuple[Block, Plan, list[str]]:
    range_band = bandwidths.range_band(raw, options.range_window, options.range_bandwidth)
    azimuth_band, notes = bandwidths.azimuth_band(
        raw, options.azimuth_window, options.azimuth_bandwidth, options.extent
    )
    bandwidths.check_angles(raw, range_band, azimuth_band)
    block = Block.of(raw, Track.of(raw, azimuth_band.width, options.extent), range_band, azimuth_band)
    return block, ALGORITHMS[options.algorithm](block), notes
