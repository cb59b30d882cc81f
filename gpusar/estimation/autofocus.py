"""Autofocus: the effective velocity by map drift, and then, from the air, the phase error that remains."""

from dataclasses import replace

import numpy as np

from gpusar.estimation.compression import doppler_rate
from gpusar.estimation.doppler import beam_band, velocity_factor
from gpusar.estimation.looks import Registration
from gpusar.estimation.phase_gradient import phase_error
from gpusar.estimation.survey import Survey
from gpusar.focusing.track import image_centre_velocity
from gpusar.model.orbit import SPACECRAFT_SPEED
from gpusar.model.raw import Raw

LEAST_PHASE_DEG = 3.0  # RMS; less is as likely the estimate's own noise
VISIBLE_DEFOCUS_DEG = 90.0


def autofocus(raw: Raw, survey: Survey, looks: list[Registration]) -> Raw:
    geometry, notes = raw.geometry, []
    stated = geometry.velocity or image_centre_velocity(raw)
    if (found := velocity_factor(raw, looks)) is None:
        notes.append(f"autofocus found no feature to measure the velocity on, so it is unsure; kept {stated:.1f} m/s")
    elif abs(found[0] - 1) < 2 * found[1]:
        notes.append(f"autofocus agrees with the velocity of {stated:.1f} m/s, within {2 * found[1] * stated:.2g} m/s")
    else:
        raw = replace(raw, geometry=replace(geometry, velocity=found[0] * stated))
        measured = f"{found[0] * stated:.6g} ± {found[1] * stated:.2g} m/s"
        notes.append(f"autofocus measured an effective velocity of {measured}, in place of {stated:.6g}")
    if stated < SPACECRAFT_SPEED:
        turns = phase_error(raw, survey, beam_band(raw, survey))
        if turns is None:
            notes.append("phase-gradient autofocus found no bright target, and changed nothing")
        elif (size := 360 * float(turns.std())) > LEAST_PHASE_DEG:
            raw = replace(raw, acquisition=replace(raw.acquisition, line_turns=-turns))
            notes.append(
                f"phase-gradient autofocus took out {size:.0f}° RMS, and up to {360 * np.abs(turns).max():.0f}°"
            )
    return replace(raw, notes=(*raw.notes, *notes))


def velocity_doubt(raw: Raw, survey: Survey, looks: list[Registration]) -> list[str]:
    """For when the looks were formed for the ambiguity's sake, and show that the image will be blurred."""
    if (found := velocity_factor(raw, looks)) is None or abs(found[0] - 1) < 5 * found[1]:
        return []
    defocus_deg = 90 * beam_band(raw, survey) ** 2 / doppler_rate(raw) * abs(found[0] - 1)
    return [f"the echoes show a velocity {found[0] - 1:+.2%} off the scene's; add --autofocus"] * (
        defocus_deg > VISIBLE_DEFOCUS_DEG
    )
