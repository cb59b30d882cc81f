"""Autofocus: map drift measures the effective velocity, and so the azimuth FM rate.

For an aircraft, phase gradient autofocus (PGA) then removes the phase error that remains.
"""

import itertools
from dataclasses import replace

import numpy as np

from gpusar.core.orbit import SPACECRAFT_SPEED
from gpusar.core.raw import Raw
from gpusar.focusing.geometry.track import image_centre_velocity
from gpusar.preprocess.estimation.baseband import DopplerSums
from gpusar.preprocess.estimation.compression import effective_velocity, fm_rate
from gpusar.preprocess.estimation.doppler import MOST_PATCHES, beam_band, velocity_factor
from gpusar.preprocess.estimation.map_drift import Registration, sharpness
from gpusar.preprocess.estimation.patches import TrialPatch, richest_patches
from gpusar.preprocess.estimation.phase_gradient import phase_gradient_autofocus
from gpusar.runtime.errors import Remark

LEAST_PHASE_DEG = 3.0  # RMS; a smaller error may be only the estimate's own noise
LEAST_SHARPNESS_GAIN = 1.005
VISIBLE_DEFOCUS_DEG = 90.0


def autofocus(raw: Raw, sums: DopplerSums, looks: list[Registration], extent: str) -> Raw:
    """Return the echoes with the measured velocity and phase correction, and notes on what was found."""
    stated = raw.geometry.velocity or image_centre_velocity(raw, extent)
    found = velocity_factor(raw, looks)
    notes = []
    if found is not None and abs(found.factor - 1) >= 2 * found.error:
        raw = _at_velocity(raw, found.factor * stated)
    if stated < SPACECRAFT_SPEED:
        raw, note = _without_phase_error(raw, sums, raw.geometry.velocity or stated)
        notes.append((str if "no bright" in note else Remark)(f"phase-gradient autofocus {note}"))
    if (velocity := raw.geometry.velocity or stated) != stated:
        outcome = f"measured an effective velocity of {velocity:.6g} m/s, in place of {stated:.6g}"
    elif found is None:
        outcome = f"found no feature to measure the velocity on, so it is unsure; kept {stated:.1f} m/s"
    else:
        outcome = f"agrees with the velocity of {stated:.1f} m/s, within {2 * found.error * stated:.2g} m/s"
    kind = str if found is None and velocity == stated else Remark
    return replace(raw, notes=(*raw.notes, kind(f"autofocus {outcome}"), *notes))


def _at_velocity(raw: Raw, velocity: float) -> Raw:
    return replace(raw, geometry=replace(raw.geometry, velocity=velocity))


def _without_phase_error(raw: Raw, sums: DopplerSums, velocity: float) -> tuple[Raw, str]:
    """Apply PGA, and keep its correction only if the image becomes sharper. Also return a note of the outcome."""
    band = beam_band(raw, sums)
    if (turns := phase_gradient_autofocus(raw, sums, band)) is None:
        return raw, "found no bright target, and changed nothing"
    if (size := 360 * float(turns.std())) < LEAST_PHASE_DEG:
        return raw, f"found only {size:.1f}° RMS, and changed nothing"
    # Motion errors bias the velocity from map drift, and the defocus from that bias grows with range. The bias shows
    # as a parabola in the phase error. Move it into the velocity, and estimate the phase error again.
    parabola = np.polynomial.polynomial.polyfit(np.arange(turns.size) / raw.radar.prf, turns, 2)[2]
    corrected = _at_velocity(raw, velocity * (1 - float(np.clip(parabola / fm_rate(raw), -0.02, 0.02))))
    if (turns := phase_gradient_autofocus(corrected, sums, band)) is None:
        return raw, "found no bright target, and changed nothing"
    corrected = replace(corrected, acquisition=replace(raw.acquisition, line_turns=-turns))
    gains = []
    for patch in itertools.islice(richest_patches(raw, sums), MOST_PATCHES):
        corrected_patch = TrialPatch.of(corrected, sums.channel, patch.lines, patch.samples)
        centroid = float(raw.geometry.centroid_at(patch.slant_range, patch.time))
        after, before = (
            sharpness(each, centroid, effective_velocity(each.raw, patch.time, patch.slant_range), band)
            for each in (corrected_patch, patch)
        )
        gains.append(after / before)
    if not np.mean(gains) > LEAST_SHARPNESS_GAIN:
        return raw, "made the image no sharper, and so changed nothing"
    return corrected, f"took out {360 * turns.std():.0f}° RMS, and up to {360 * np.abs(turns).max():.0f}°"


def velocity_warning(raw: Raw, sums: DopplerSums | None, looks: list[Registration]) -> list[str]:
    """Return a warning if the looks that resolved the ambiguity also show a velocity error that will blur the image."""
    if sums is None or (found := velocity_factor(raw, looks)) is None or abs(found.factor - 1) < 5 * found.error:
        return []
    defocus_deg = 90 * beam_band(raw, sums) ** 2 / fm_rate(raw) * abs(found.factor - 1)
    note = f"the echoes show a velocity {found.factor - 1:+.2%} off the scene's; add --autofocus"
    return [note] if defocus_deg > VISIBLE_DEFOCUS_DEG else []
