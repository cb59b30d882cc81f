"""The table in docs/accuracy.md: the worst of three unweighted point targets in each test geometry.

Usage: python bench/accuracy.py
"""

import numpy as np

import gpusar
from support.backprojection import backproject
from support.histories import COLLECTIONS
from support.scenes import CASES, difference_db, places


def against_backprojection(case, algorithm):
    raw = case.raw()
    slc = case.focus(raw, algorithm, window="hann")
    lines, samples = (np.linspace(0, size - 1, 6).astype(int) for size in slc.data.shape[1:])
    expected = [
        [
            backproject(raw.data, case.radar, case.geometry, case.band, time, distance)
            for distance in slc.slant_range[samples]
        ]
        for time in slc.azimuth_time[lines]
    ]
    return difference_db(slc.data[0][np.ix_(lines, samples)], np.array(expected))


print("| Geometry | Algorithm | Width off, % | PSLR, dB | Position, pixels | Phase, ° | Against backprojection, dB |")
print("|---" * 7 + "|")
for name, case in CASES.items():
    targets = case.targets()
    raw = case.echoes(targets)
    for algorithm in "csa", "rda":
        found = gpusar.measure_targets(case.focus(raw, algorithm, window="none"), places(targets))
        cuts = [cut for response in found for cut in (response.range, response.azimuth)]
        width = max(100 * abs(cut.resolution / cut.theoretical_resolution - 1) for cut in cuts)
        position = np.abs([(response.line_error, response.sample_error) for response in found]).max()
        phase = np.abs(
            [r.own_phase_deg - np.degrees(target.phase) for r, target in zip(found, targets, strict=True)]
        ).max()
        figures = f"{width:.2f} | {max(cut.pslr_db for cut in cuts):.2f} | {position:.4f} | {phase:.2f}"
        print(f"| {name} | {algorithm} | {figures} | {against_backprojection(case, algorithm):.0f} |", flush=True)

print("\n| Geometry | bp | ffbp | pfa |\n|---|---|---|---|")
for name, collection in COLLECTIONS.items():
    errors = (f"{collection.error_db(collection.focus(algorithm)):.0f}" for algorithm in ("bp", "ffbp", "pfa"))
    print(f"| {name} | {' | '.join(errors)} |", flush=True)
