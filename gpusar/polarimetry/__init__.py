"""Polarimetry: from four channels to calibrated scattering, and what that says of the ground.

A `source` is an `Slc`, `Layers`, the path of a product or of a PolSARpro folder, an array of coherency matrices
`(row, column, 3, 3)`, or one of HH, HV, VH and VV `(4, row, column)`. `looks` are lines and samples to average into
one pixel, or `spacing` is its size in m; `window` is the side of a sliding mean after that.
"""

from gpusar.polarimetry.steps import (
    biomass,
    calibrate,
    classify,
    decompose,
    flooded_forest,
    matrix,
    measure_distortion,
    open_water,
    signature,
    soil_moisture,
    synthesise,
)

__all__ = [
    "biomass",
    "calibrate",
    "classify",
    "decompose",
    "flooded_forest",
    "matrix",
    "measure_distortion",
    "open_water",
    "signature",
    "soil_moisture",
    "synthesise",
]
