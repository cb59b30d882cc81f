"""Estimates the absolute Doppler centroid and the effective velocity from the echoes.

`baseband.py` gives the centroid within one PRF, `ambiguity.py` the whole PRFs, and `map_drift.py` the velocity.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from gpusar.core.arrays import Floats
from gpusar.core.geometry import Geometry
from gpusar.core.raw import Raw
from gpusar.preprocess.estimation import ambiguity
from gpusar.preprocess.estimation.ambiguity import MOST_AMBIGUITY, WALK_FLOOR, CentroidReading
from gpusar.preprocess.estimation.baseband import Baseband, DopplerSums, measure_baseband
from gpusar.preprocess.estimation.compression import effective_velocity, scene_centre
from gpusar.preprocess.estimation.map_drift import Registration, register
from gpusar.preprocess.estimation.patches import LARGEST_SINE, TrialPatch, richest_patches
from gpusar.runtime.errors import Remark

SURE, SUREST = 0.95, 0.999  # the confidence that needs no warning, and the most that is ever claimed
MOST_PATCHES = 3
ROUGH, FINE = 2e-3, 2e-5  # relative precision of the velocity, for the ambiguity and for autofocus


class VelocityFactor(NamedTuple):
    """The measured velocity over the scene's, and its standard error."""

    factor: float
    error: float


@dataclass(frozen=True, eq=False)
class DopplerEstimate:
    """The candidates for the centroid, in absolute Hz at the middle of the scene, and the chance of each."""

    baseband: Baseband | None
    candidates: Floats
    chances: Floats
    evidence: list[CentroidReading]
    looks: list[Registration]

    @property
    def centroid(self) -> float:
        return float(self.candidates[self.chances.argmax()])

    @property
    def confidence(self) -> float:
        """The chance that the ambiguity is right."""
        return min(float(self.chances.max()), SUREST) if self.baseband else 0.0

    def applied(self, raw: Raw) -> Geometry:
        """Return the geometry of `raw` with this centroid, and with its trends in range and time."""
        time, slant_range = scene_centre(raw)
        if self.baseband is None:
            return replace(raw.geometry, doppler_centroid=self.centroid, doppler_drift=None)
        whole_prfs = self.centroid - self.baseband.at(time, slant_range)
        across = (self.baseband.across + whole_prfs)(Polynomial([raw.geometry.near_range, 1.0])).coef
        along = self.baseband.along(Polynomial([time, 1.0])).coef
        drift = {"doppler_drift": [*along[1:]], "doppler_time": time} if along[1:].any() else {"doppler_drift": None}
        return replace(raw.geometry, doppler_centroid=[across[0] + along[0], *across[1:]], **drift)

    def note(self, prf: float) -> str:
        if self.baseband is None:
            return (
                "the Doppler centroid cannot be measured, since neighbouring lines are uncorrelated; took "
                f"{self.centroid:.0f} Hz, which is unsure. Give --doppler"
            )
        found = f"measured a Doppler centroid of {self.centroid:z.0f} Hz, with ambiguity {round(self.centroid / prf)}"
        if self.confidence >= SURE or self.candidates.size < 2:
            return Remark(f"{found} (confidence {self.confidence:.1%})")
        second = self.candidates[np.argsort(self.chances)[-2]]
        remedy = f"if the image is blurred, try --doppler {second:.0f}"
        return f"{found}, but is unsure of that (confidence {self.confidence:.0%}); {remedy}"


def estimate_doppler(raw: Raw, sums: DopplerSums, *, fine: bool = False) -> DopplerEstimate:
    """Estimate the centroid, ignoring any that the scene gives. With `fine`, also measure the velocity precisely."""
    prf, place, expected = raw.radar.prf, scene_centre(raw), ambiguity.from_geometry(raw)
    if (baseband := measure_baseband(raw, sums)) is None:
        return fallback_estimate(expected)
    here = float(baseband.at(*place))
    candidates = candidates_about(raw, here, prf)
    measured, looks = ambiguity.from_wavelength_diversity(raw, sums), list[Registration]()
    chances = ambiguity.probabilities(candidates, prf, expected, measured)

    for patch in itertools.islice(richest_patches(raw, sums), MOST_PATCHES):
        offset = float(baseband.at(patch.time, patch.slant_range)) - here
        local = candidates + offset
        found = register(
            patch,
            possible=local,
            centroid=local[chances.argmax()],
            velocity=_velocity_so_far(raw, patch, looks),
            band=beam_band(raw, sums),
            precision=FINE if fine else ROUGH,
        )
        if found:
            looks.append(found)
            error = math.hypot(found.centroid_error, WALK_FLOOR * prf)
            measured.append(CentroidReading("range walk", found.centroid - offset, error))
            chances = ambiguity.probabilities(candidates, prf, expected, measured)
        if not fine and chances.max() > (SUREST if found or not expected else SURE):
            break
    return DopplerEstimate(baseband, candidates, chances, evidence=[*expected, *measured], looks=looks)


def fallback_estimate(expected: list[CentroidReading]) -> DopplerEstimate:
    """Return the estimate for echoes that cannot be measured: the geometry's one prediction, or else 0 Hz."""
    centroid = expected[0].centroid if len(expected) == 1 else 0.0
    return DopplerEstimate(None, candidates=np.array([centroid]), chances=np.ones(1), evidence=expected, looks=[])


def candidates_about(raw: Raw, baseband: float, prf: float) -> Floats:
    """Return the absolute centroids that alias to this baseband one, and that the velocity allows."""
    candidates = baseband + prf * (np.arange(-MOST_AMBIGUITY, MOST_AMBIGUITY + 1) - round(baseband / prf))
    possible = 0.8 * LARGEST_SINE * 2 * effective_velocity(raw, *scene_centre(raw)) / raw.radar.wavelength
    return candidates[np.abs(candidates) <= max(possible, prf / 2)]


def measure_map_drift(raw: Raw, sums: DopplerSums) -> list[Registration]:
    """Measure the velocity by map drift, in a scene whose centroid is known."""
    looks = list[Registration]()
    for patch in itertools.islice(richest_patches(raw, sums), MOST_PATCHES):
        centroid = float(raw.geometry.centroid_at(patch.slant_range, patch.time))
        velocity, band = _velocity_so_far(raw, patch, looks), beam_band(raw, sums)
        if found := register(patch, np.array([centroid]), centroid, velocity, band=band, precision=FINE):
            looks.append(found)
    return looks


def _velocity_so_far(raw: Raw, patch: TrialPatch, looks: list[Registration]) -> float:
    """Return the scene's velocity at this patch, corrected by what the earlier patches measured."""
    found = velocity_factor(raw, looks)
    return effective_velocity(raw, patch.time, patch.slant_range) * (found.factor if found else 1.0)


def velocity_factor(raw: Raw, looks: list[Registration]) -> VelocityFactor | None:
    """Average the patches' velocities, relative to the scene's. Return None if no patch gave a precise one."""
    rows = [
        (each.velocity, each.velocity_error, effective_velocity(raw, each.time, each.slant_range)) for each in looks
    ]
    if not (rows := [row for row in rows if row[1] < 0.005 * row[0]]):
        return None
    measured, errors, stated = np.transpose(rows)
    weights = 1 / ((errors / stated) ** 2 + FINE**2)
    return VelocityFactor(float(np.average(measured / stated, weights=weights)), float(weights.sum() ** -0.5))


def beam_band(raw: Raw, sums: DopplerSums) -> float:
    """Return the width in Hz of the Doppler band that holds most of the echoes' power."""
    prf = raw.radar.prf
    if raw.radar.antenna_length:
        return min(2 * raw.geometry.platform_speed(raw.duration / 2) / raw.radar.antenna_length, 0.8 * prf)
    # The coherence between lines gives the width of a Gaussian spectrum. The band is 3.5 standard deviations.
    share = 3.5 * math.sqrt(-math.log(np.clip(sums.coherence, 1e-3, 0.9999)) / 2) / math.pi
    return prf * float(np.clip(share, 0.02, 0.8))
