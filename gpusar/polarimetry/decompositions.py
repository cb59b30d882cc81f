"""Pauli, entropy/anisotropy/alpha (H/A/α) and Freeman–Durden decompositions of the coherency matrix.

Cloude and Pottier, "An entropy based classification scheme for land applications of polarimetric SAR", IEEE Trans.
Geosci. Remote Sens. 35, 1997. Here a negative eigenvalue counts as zero.
Freeman and Durden, "A three-component scattering model for polarimetric SAR data", IEEE Trans. Geosci. Remote Sens. 36,
1998. Here the three powers are clipped, so that none is negative and they add up to the total.
"""

import numpy as np

from gpusar.core.layers import Kind, Layer, Layers, Planes
from gpusar.polarimetry.matrices import to_covariance

METHODS = ("pauli", "h-a-alpha", "freeman-durden")
MECHANISMS = ("surface", "double_bounce", "volume")
EIGEN_LAYERS = {
    "entropy": Layer(Kind.VALUE, limits=(0, 1)),
    "anisotropy": Layer(Kind.VALUE, limits=(0, 1)),
    "alpha_deg": Layer(Kind.VALUE, "degree", limits=(0, 90)),
}


def decomposed(coherency: Layers, method: str) -> Layers:
    if method == "h-a-alpha":
        unscaled = dict.fromkeys(["rgb", "quantity", "calibrated", "constant_db", "pattern", "equivalent_looks"])
        return coherency.mapped(EIGEN_LAYERS, h_a_alpha).noted(method=method, **unscaled)
    layers = dict.fromkeys(MECHANISMS, Layer(Kind.POWER, coherency.layers["T11"].unit))
    powers = coherency.mapped(layers, pauli if method == "pauli" else freeman_durden)
    return powers.noted(method=method, rgb=["double_bounce", "volume", "surface"])


def pauli(planes: Planes) -> Planes:
    return {name: np.maximum(planes[each], 0) for name, each in zip(MECHANISMS, ("T11", "T22", "T33"), strict=True)}


def h_a_alpha(planes: Planes) -> Planes:
    from gpusar.polarimetry.eigen import eigen_parameters

    return dict(zip(EIGEN_LAYERS, eigen_parameters(planes), strict=False))


def freeman_durden(planes: Planes) -> Planes:
    """Returns the surface, double-bounce and volume powers.

    HV gives the power of a cloud of dipoles. In the remainder, the sign of Re(HH·VV*) says whether surface or double
    bounce dominates.
    """
    c = to_covariance({name: plane.astype(np.result_type(plane, np.float64)) for name, plane in planes.items()})
    total, cloud = np.maximum(c["C11"] + c["C22"] + c["C33"], 0), 1.5 * np.maximum(c["C22"], 0)
    hh, vv, hh_vv = c["C11"] - cloud, c["C33"] - cloud, c["C13"] - cloud / 3
    remainder = np.where((hh > 0) & (vv > 0), np.minimum(hh + vv, total), 0 * total)
    denominator = np.where(remainder > 0, hh + vv + 2 * np.abs(hh_vv.real), np.inf)
    weaker = 2 * np.maximum(hh * vv - np.abs(hh_vv) ** 2, 0) / denominator
    surface = np.where(hh_vv.real >= 0, remainder - weaker, weaker).clip(0, remainder)
    return dict(zip(MECHANISMS, (surface, remainder - surface, total - remainder), strict=True))


def without_orientation(planes: Planes) -> Planes:
    """Compensates the orientation angle: rotates each matrix about the line of sight to minimise HV.

    Slopes and oblique walls are then not mistaken for volume scattering.
    """
    angle = np.arctan2(2 * planes["T23"].real, planes["T22"] - planes["T33"]) / 2
    cosine, sine, mean = np.cos(angle), np.sin(angle), (planes["T22"] + planes["T33"]) / 2
    spread = np.hypot(planes["T23"].real, planes["T22"] - mean)
    rotated = {
        "T12": cosine * planes["T12"] + sine * planes["T13"],
        "T13": cosine * planes["T13"] - sine * planes["T12"],
    }
    return planes | rotated | {"T22": mean + spread, "T33": mean - spread, "T23": 1j * planes["T23"].imag}
