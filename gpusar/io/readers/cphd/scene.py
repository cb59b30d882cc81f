"""The ground of a CPHD: its image-area coordinates, the area that it shows, and each point's dwell."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from gpusar.core.arrays import Floats
from gpusar.core.ellipsoid import WGS84
from gpusar.core.ground import Ground, LocalFrame
from gpusar.core.phase_history import Dwell
from gpusar.io.readers.base import Given
from gpusar.io.readers.cphd.container import CphdFile
from gpusar.io.scene.tracks import read_ground
from gpusar.runtime.errors import InputError

SURFACE = "SceneCoordinates/ReferenceSurface"
MOST_ORDER = 20  # of a dwell polynomial
WHOLE_DWELL = 0.9  # If every point's dwell holds this share of the pulses, it is taken to hold them all.
AREA_SLACK = 0.1  # of its size, by which the image area may differ from its corner points


def ground_of(file: CphdFile, given: Given) -> Ground:
    """Return the reference surface. A terrain_height above the ellipsoid moves it up or down."""
    origin, rates = file.numbers("SceneCoordinates/IARP/ECF", "X Y Z"), None
    if not 0.98 < np.linalg.norm(origin) / WGS84.mean_radius < 1.02:
        raise InputError("its reference point (IARP) is not on the Earth; download it again")
    if file.all(f"{SURFACE}/Planar"):
        x, y = (file.numbers(f"{SURFACE}/Planar/{name}", "X Y Z") for name in ("uIAX", "uIAY"))
        if not np.allclose([x @ x, y @ y, x @ y], [1, 1, 0], atol=1e-5):
            raise InputError("its image-area axes are not perpendicular unit vectors; download it again")
    else:
        rates = np.array([file.numbers(f"{SURFACE}/HAE/{name}", "Lat Lon") for name in ("uIAXLL", "uIAYLL")])
        latitude, longitude, height = WGS84.to_geodetic(origin)
        x, y = WGS84.to_cartesian(latitude + rates[:, 0], longitude + rates[:, 1], height) - origin
        if not np.allclose([x @ x, y @ y, x @ y], [1, 1, 0], atol=0.05):
            raise InputError("its image-area axes are not in radians for each metre; download it again")
    up = np.cross(x, y) * np.sign(np.cross(x, y) @ origin)
    # The nearest orthonormal axes keep distances exact, although the file's may have few digits.
    left, _, right = np.linalg.svd(np.stack([x, y, up]))
    ground = read_ground(given, frame := LocalFrame(origin, left @ right))
    raised = ground.height - frame.place[2] if "terrain_height" in given else 0.0
    return replace(ground, height=raised, is_curved=rates is not None, angle_rates=rates)


def area_of(file: CphdFile, frame: LocalFrame, notes: list[str]) -> Floats:
    """Return the image area. Capella states it in pixels, so it is checked against the corner points."""
    area = np.sort(
        np.column_stack([file.numbers(f"SceneCoordinates/ImageArea/{end}", "X Y") for end in ("X1Y1", "X2Y2")])
    )
    if len(corners := file.all("SceneCoordinates/ImageAreaCornerPoints/IACP")) < 3:
        return area
    angles = np.radians([file.numbers("", "Lat Lon", corner) for corner in corners])
    points = frame.to_local(WGS84.to_cartesian(angles[:, 0], angles[:, 1], frame.place[2]))[:, :2]
    around = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if np.abs(around - area).max() <= AREA_SLACK * np.ptp(around, axis=1).max() or not np.ptp(around, axis=1).min() > 0:
        return area
    notes.append("its ImageArea disagrees with its corner points, as if it were in pixels; took the corner points")
    return around


def dwell_of(file: CphdFile, parameters: Any, time: Floats, area: Floats) -> Dwell | None:
    """Return the times at which each point is seen, or None if all pulses see the whole area."""
    names = ("CODTime", "CODId"), ("DwellTime", "DwellId")
    owners = [file.by_identifier(f"Dwell/{name}", file.text(f"DwellTimes/{key}", parameters)) for name, key in names]
    if any(owner is None for owner in owners):
        return None
    centre, length = (_polynomial(file, f"{name}Poly", owner) for (name, _), owner in zip(names, owners, strict=True))
    shortest = 2 * float(np.ptp(time)) / time.size

    def limits(points: Floats) -> tuple[Floats, Floats]:
        x, y = points[..., 0], points[..., 1]
        return polynomial.polyval2d(x, y, centre), np.maximum(polynomial.polyval2d(x, y, length), shortest)

    middle, width = limits(np.stack(np.meshgrid(*(np.linspace(low, high, 3) for low, high in area)), axis=-1))
    covered = np.minimum(middle + width / 2, time.max()) - np.maximum(middle - width / 2, time.min())
    return None if covered.min() >= WHOLE_DWELL * np.ptp(time) or width.max() <= shortest else Dwell(limits)


def _polynomial(file: CphdFile, name: str, owner: Any) -> Floats:
    terms = np.zeros((MOST_ORDER + 1, MOST_ORDER + 1))
    for each in file.all(f"{name}/Coef", owner):
        terms[int(each.get("exponent1")), int(each.get("exponent2"))] = float(each.text)
    if not np.isfinite(terms).all():
        raise InputError(f"its {name} holds NaN; download it again")
    return terms[tuple(slice(0, last + 1) for last in np.argwhere(terms).max(axis=0, initial=0))]
