"""Prepares echoes for focusing: repairs them, and estimates what the scene description leaves out."""

from dataclasses import replace

import numpy as np

from gpusar.core.arrays import to_host
from gpusar.core.echoes import strips
from gpusar.core.raw import Raw
from gpusar.preprocess.estimation.autofocus import autofocus, velocity_warning
from gpusar.preprocess.estimation.baseband import DopplerSums
from gpusar.preprocess.estimation.beam_levels import match_beams
from gpusar.preprocess.estimation.burst_doppler import estimate_in_bursts
from gpusar.preprocess.estimation.compression import (
    brightest_channel,
    effective_velocity,
    line_powers,
    scene_centre,
    strip_samples,
)
from gpusar.preprocess.estimation.doppler import DopplerEstimate, estimate_doppler, measure_map_drift
from gpusar.preprocess.estimation.samples import probes, settle_bias
from gpusar.preprocess.estimation.signs import check_signs
from gpusar.preprocess.estimation.tops_doppler import estimate_in_tops
from gpusar.preprocess.motion_compensation import motion_compensated
from gpusar.preprocess.repair.agc import gain_note, measured_agc_gain
from gpusar.preprocess.repair.alignment import EVEN_SPACING_TOLERANCE
from gpusar.preprocess.repair.blanks import BlankedEchoes, find_blanks, without_blanks
from gpusar.preprocess.repair.chirp_centre import at_baseband
from gpusar.preprocess.repair.iq_balance import (
    LEAST_IMBALANCE_IN_ARCHIVES,
    LEAST_IMBALANCE_IN_ARRAYS,
    BalancedEchoes,
    IqBalance,
)
from gpusar.preprocess.repair.resampling import ResampledEchoes, centroid_of_uneven_pulses
from gpusar.preprocess.repair.rfi import RfiFilteredEchoes


def condition(raw: Raw, *, rfi: bool = False, with_autofocus: bool = False, extent: str = "valid") -> Raw:
    """Return the echoes repaired and evenly spaced, with a Doppler centroid, and a note for each repair and assumption.

    `rfi` turns on the removal of radio-frequency interference (RFI), and `with_autofocus` turns on autofocus. Echoes
    from a measured track are moved onto its reference line.
    """
    return condition_repaired(repaired(raw, rfi=rfi), with_autofocus=with_autofocus, extent=extent)


def condition_repaired(raw: Raw, *, with_autofocus: bool = False, extent: str = "valid") -> Raw:
    notes, sums, looks = _scene_warnings(raw), None, None
    if raw.geometry.doppler_centroid is None:
        even, sums, estimate = measure_doppler(raw, fine=with_autofocus)
        raw, looks = replace(raw, geometry=estimate.applied(even)), estimate.looks
        notes.append(estimate.note(raw.radar.prf))
        if not with_autofocus:
            notes += velocity_warning(even, sums, looks)
    if raw.line_times is not None and not raw.acquisition.track:
        notes.append(f"resampled unevenly spaced pulses to {raw.radar.prf:.3f} Hz")
    if (raw := motion_compensated(raw)).line_times is not None:
        time, slant_range = scene_centre(raw)
        raw = _evenly_spaced(raw, float(raw.geometry.centroid_at(slant_range, time)))
    raw = replace(raw, notes=(*raw.notes, *notes, *check_signs(raw)))
    if not with_autofocus:
        return raw if raw.acquisition.scan is None else match_beams(raw)
    if looks is None or sums is None:
        looks = measure_map_drift(raw, sums := DopplerSums.of(raw))
    return autofocus(raw, sums, looks, extent)


def repaired(raw: Raw, *, rfi: bool) -> Raw:
    """Correct the I/Q bias, the steps of automatic gain control (AGC), the I/Q imbalance and, if asked, RFI.

    A chirp that is not centred on the carrier is shifted to baseband.
    """
    probed, (channels, lines, _) = probes(raw), raw.shape
    blanks = (
        [] if raw.acquisition.decoded else [find_blanks(raw, each, probed[each::channels]) for each in range(channels)]
    )
    if any(blanks):
        probed = [without_blanks(probe, blanks[index % channels], lines) for index, probe in enumerate(probed)]
    bias, notes = settle_bias(raw, probed)
    raw = replace(raw, bias=bias)
    if raw.acquisition.measure_gain:
        channel = brightest_channel(raw)
        power = [
            to_host(line_powers(raw.fetch(channel, lines))) for lines in strips(*raw.shape[1:], strip_samples(raw))
        ]
        raw = replace(raw, line_gain_db=(gain_db := measured_agc_gain(np.concatenate(power))))
        notes += [f"{note}, as measured from the lines' power" for note in gain_note(gain_db)]
    if raw.balance_iq is not False:
        least = LEAST_IMBALANCE_IN_ARCHIVES if raw.balance_iq else LEAST_IMBALANCE_IN_ARRAYS
        filled = [[probe for probe in probed[channel::channels] if probe.size] for channel in range(channels)]
        balances = [replace(IqBalance.measured(own, least), bias=0j) for own in filled]
        if not all(balance.is_balanced for balance in balances):
            raw = raw.with_corrected_echoes(BalancedEchoes(raw, balances))
            notes += [note for balance in balances for note in balance.imbalance_note()]
    if any(blanks):
        share = max(gaps.area for gaps in blanks) / (lines * raw.shape[2])
        notes.append(f"{share:.1%} of the samples lie in lines or columns that hold one constant; took them as invalid")
        raw = raw.with_corrected_echoes(BlankedEchoes(raw, blanks))
    if (
        raw.line_times is not None
        and raw.acquisition.pulse_offsets is None
        and np.abs(raw.line_times * raw.radar.prf - np.arange(raw.shape[1])).max() < EVEN_SPACING_TOLERANCE
    ):
        raw = replace(raw, line_times=None)
    raw = at_baseband(replace(raw, notes=(*raw.notes, *notes)))
    return raw.with_corrected_echoes(RfiFilteredEchoes(raw)) if rfi else raw


def measure_doppler(raw: Raw, *, fine: bool = False) -> tuple[Raw, DopplerSums | None, DopplerEstimate]:
    """Estimate the Doppler centroid of repaired echoes. With `fine`, also measure the velocity well enough to focus.

    Returns the evenly spaced echoes that were measured, their sums unless they are TOPS, and the estimate.
    """
    if (raw := motion_compensated(raw)).acquisition.is_tops:
        return raw, None, estimate_in_tops(raw)
    if raw.acquisition.scan is not None:
        return raw, *estimate_in_bursts(raw)
    if raw.line_times is None:
        own = DopplerSums.of(raw)
        return raw, own, estimate_doppler(raw, own, fine=fine)
    # Resampling needs a centroid. Start from a guess, and resample again if the guess was far off.
    highest = 2 * effective_velocity(raw, *scene_centre(raw)) / raw.radar.wavelength
    guess = centroid_of_uneven_pulses(raw, brightest_channel(raw), highest)
    even, sums, estimate = measure_doppler(_evenly_spaced(raw, guess), fine=fine)
    if abs(estimate.centroid - guess) > raw.radar.prf / 4:
        return measure_doppler(_evenly_spaced(raw, estimate.centroid), fine=fine)
    return even, sums, estimate


def _evenly_spaced(raw: Raw, centroid: float) -> Raw:
    return raw.with_corrected_echoes(ResampledEchoes(raw, centroid), line_times=None)


def _scene_warnings(raw: Raw) -> list[str]:
    notes, geometry, samples = [], raw.geometry, raw.shape[2]
    if geometry.orbit is not None and geometry.velocity is not None:
        notes.append(f"focused with {geometry.velocity:g} m/s in place of the orbit's effective velocity")
    if samples > raw.radar.sampling_rate / raw.radar.prf:
        notes.append(
            f"a line of {samples} samples outlasts the time between pulses; check that the array is (line, sample)"
        )
    return notes
