"""Chooses the job for a measured track, for phase history, and for backprojection or polar format of any echoes."""

from dataclasses import replace

import numpy as np

from gpusar.backends.protocol import Backend
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.phase_history import PhaseHistory
from gpusar.core.raw import Raw
from gpusar.core.slc import REAL_APERTURE
from gpusar.focusing import bandwidths
from gpusar.focusing.options import AUTO, PROJECTIONS, Options
from gpusar.focusing.phase_error import TOLERABLE_DEG
from gpusar.geocoding.local_terrain import with_terrain
from gpusar.pipeline.modes.ground import GroundJob
from gpusar.pipeline.modes.job import Job
from gpusar.pipeline.modes.projected_strip import ProjectedStripJob
from gpusar.pipeline.modes.pulsed_history import history_of
from gpusar.pipeline.modes.real_aperture import RealApertureJob
from gpusar.pipeline.modes.stripmap import StripJob
from gpusar.preprocess.conditioning import condition_repaired, repaired
from gpusar.preprocess.estimation.signs import check_signs
from gpusar.preprocess.motion_compensation import Motion
from gpusar.preprocess.pulse_compression import FlightPath
from gpusar.runtime.errors import InputError, Remark

TOLERABLE_SHIFT = 0.05  # of the range band
FASTEST = "ffbp"  # It suits every track. It is quicker than polar format, and becomes `bp` where that is quicker.


def history_job(history: PhaseHistory, options: Options, backend: Backend) -> GroundJob:
    if options.rfi:
        raise InputError("interference is removed only from the echoes of a pulsed radar; leave out --rfi")
    return GroundJob(history, _on_the_ground(options, "phase history"), backend)


def raw_job(raw: Raw, options: Options, backend: Backend) -> Job | GroundJob:
    track, geometry = raw.acquisition.track, raw.geometry
    is_strip = raw.acquisition.scan is None and (track is None or track.is_strip(raw.duration))
    if geometry.orbit is not None and geometry.velocity is not None and track is None:
        raise InputError(f"{options.algorithm} follows the orbit itself; leave out the velocity, or use csa or rda")
    if options.grid is not None:
        options = _on_the_ground(options, "an image on a grid")
    elif not is_strip:
        options = _on_the_ground(options, "a track that is so far from a straight line")
    flown = repaired(_with_look_side(raw, options.grid), rfi=options.rfi)
    if track and not is_strip:
        return GroundJob(history_of(_on_a_curve(flown), options), options, backend)
    flown = _with_terrain(flown) if options.grid is None or track else flown

    # Map drift measures the velocity of a straight track. Any other error is left to the projection's own autofocus.
    by_map_drift = options.algorithm not in (*PROJECTIONS, AUTO) or (track is None and geometry.orbit is None)
    even = condition_repaired(flown, with_autofocus=options.autofocus and by_map_drift, extent=options.extent)
    later = replace(options, autofocus=options.autofocus and not by_map_drift)
    flown = replace(flown, geometry=even.geometry, notes=even.notes) if track else even
    if options.grid is not None or not is_strip:
        return GroundJob(history_of(flown, later), later, backend)
    if options.algorithm in PROJECTIONS:
        return ProjectedStripJob(even, flown, later, backend)
    return _compensated_job(even, flown, later, backend)


def _compensated_job(even: Raw, flown: Raw, options: Options, backend: Backend) -> Job:
    """Say how well the motion is compensated. If the user named no algorithm and that is poorly, backproject."""
    motion, is_focused = Motion(flown), options.algorithm != REAL_APERTURE
    band = bandwidths.azimuth_band(even, options.azimuth_window, options.azimuth_bandwidth, options.extent)[0]
    error_deg, shift = (motion.error_deg(band.width), motion.band_shift()) if is_focused else (0.0, 0.0)
    left = f"{motion.deviation:.3g} m off its line, and motion compensation leaves up to {error_deg:.0f}° of phase"
    left += f" and loses up to {min(shift, 1):.0%} of the range band" * (shift > TOLERABLE_SHIFT)
    is_poor = error_deg > TOLERABLE_DEG or shift > TOLERABLE_SHIFT
    if is_poor and options.algorithm == AUTO:
        noted = replace(even, notes=(*even.notes, Remark(f"used {FASTEST}, because the track is up to {left}")))
        return ProjectedStripJob(noted, flown, replace(options, algorithm=FASTEST), backend)
    note: str = Remark(f"the track is up to {left}")
    if is_poor:
        note = f"{note}; that blurs the image, so use --algorithm {FASTEST}"
    if options.autofocus:
        even = condition_repaired(replace(even, notes=()), with_autofocus=True, extent=options.extent)
    even = replace(even, notes=tuple(dict.fromkeys((*flown.notes, *even.notes, note))))
    if options.algorithm == REAL_APERTURE:
        return RealApertureJob(even, options, backend)
    job = StripJob(even, replace(options, algorithm="csa") if options.algorithm == AUTO else options, backend)
    job.motion_error_deg = error_deg
    return job


def _on_the_ground(options: Options, subject: str) -> Options:
    if options.algorithm not in (*PROJECTIONS, AUTO):
        raise InputError(f"{options.algorithm} cannot focus {subject}; use --algorithm {FASTEST}, bp or pfa")
    if options.extent != "valid":
        raise InputError("an image on the ground has the extent of its grid; leave out --extent, and give --grid")
    return replace(options, algorithm=FASTEST) if options.algorithm == AUTO else options


def _with_look_side(raw: Raw, grid: object) -> Raw:
    """Take the radar to look at its grid, if the scene does not say to which side it looks."""
    if raw.geometry.look_side or not isinstance(grid, str) or not (track := raw.acquisition.track):
        return raw
    parsed, time = GroundGrid.parse(grid), raw.duration / 2
    (x, y, _), ahead = track.midpoints(time), track.midpoints(time, 1)
    is_left = ahead[0] * (parsed.y.values.mean() - y) > ahead[1] * (parsed.x.values.mean() - x)
    return replace(raw, geometry=replace(raw.geometry, look_side="left" if is_left else "right"))


def _on_a_curve(raw: Raw) -> Raw:
    """Check echoes whose Doppler centroid cannot be measured, because no straight line fits their track."""
    unknown = replace(raw.geometry, doppler_centroid=None, doppler_drift=None)
    raw = replace(raw, notes=(*raw.notes, *check_signs(replace(raw, geometry=unknown))))
    if raw.geometry.doppler_centroid is not None:
        return raw
    note = "took the beam to be at right angles to the curved track; give doppler_centroid if it is not"
    return replace(raw, geometry=replace(raw.geometry, doppler_centroid=0.0), notes=(*raw.notes, note))


def _with_terrain(raw: Raw) -> Raw:
    """Read a strip's DEM, if it has one, under all the ground that its ranges may reach."""
    path, notes, files = FlightPath.of(raw), list(raw.notes), list(raw.files)
    if path.ground.dem is None:
        return raw
    if path.line and not raw.acquisition.track:
        raise InputError("a DEM needs an orbit or a track, which say where the radar was; give one, or remove dem")
    here, down, side = path.zero_doppler_frame(np.linspace(0, raw.duration, 17))
    depth = path.ground.clearance(here)[:, None, None]
    # The span allows for the terrain's heights, which are not known yet.
    slack = np.minimum(depth, 9e3)
    nearest = np.sqrt(np.maximum(raw.geometry.near_range**2 - (1.1 * depth + 500) ** 2, 0))
    farthest = np.sqrt(np.maximum(raw.far_range**2 - (depth - slack) ** 2, 0))
    aside = nearest + (farthest - nearest) * np.linspace(0, 1, 17)[:, None]
    outline = (here[:, None] + depth * down[:, None] + aside * side[:, None]).reshape(-1, 3)
    ground = with_terrain(path.ground, outline, notes, files, is_generous=True)
    return replace(raw, notes=notes, files=files, acquisition=replace(raw.acquisition, ground=ground))
