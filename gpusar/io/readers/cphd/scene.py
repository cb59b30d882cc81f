"""The ground of a CPHD: its image-area coordinates, the area that it shows, and each point's dwell."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from gpusar.core.arrays import Floats, Values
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
CENTRE_SLACK = 0.1  # of a dwell, by which its centre may drift from the moving SRP
LEAST_TRAVEL = 1.0  # m. An SRP that moves less is fixed.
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
    ends = [file.numbers(f"SceneCoordinates/ImageArea/{end}", "X Y") for end in ("X1Y1", "X2Y2")]
    area = np.sort(np.column_stack(ends))
    if len(corners := file.all("SceneCoordinates/ImageAreaCornerPoints/IACP")) < 3:
        return area
    angles = np.radians([file.numbers("", "Lat Lon", corner) for corner in corners])
    points = frame.to_local(WGS84.to_cartesian(angles[:, 0], angles[:, 1], frame.place[2]))[:, :2]
    around = np.column_stack([points.min(axis=0), points.max(axis=0)])
    sides = np.ptp(around, axis=1)
    if np.abs(around - area).max() <= AREA_SLACK * sides.max() or not sides.min() > 0:
        return area
    notes.append("its ImageArea disagrees with its corner points, as if it were in pixels; took the corner points")
    return around


def dwell_of(file: CphdFile, parameters: Any, time: Floats, area: Floats, notes: list[str]) -> Dwell | None:
    """Return the times at which each point is seen, or None if all pulses see the whole area."""
    centre, length = (
        _polynomial(file, name, parameters, key) for name, key in (("CODTime", "CODId"), ("DwellTime", "DwellId"))
    )
    if centre is None or length is None:
        notes.append("it lacks its dwell polynomials; took every vector to see the whole area")
        return None
    shortest = 2 * float(np.ptp(time)) / time.size

    def limits(points: Floats) -> tuple[Floats, Floats]:
        x, y = points[..., 0], points[..., 1]
        return polynomial.polyval2d(x, y, centre), np.maximum(polynomial.polyval2d(x, y, length), shortest)

    middle, width = limits(np.stack(np.meshgrid(*(np.linspace(low, high, 3) for low, high in area)), axis=-1))
    covered = np.minimum(middle + width / 2, time.max()) - np.maximum(middle - width / 2, time.min())
    if covered.min() >= WHOLE_DWELL * np.ptp(time):
        return None
    if width.max() <= shortest:
        notes.append("its dwell times are next to zero; took every vector to see the whole area")
        return None
    return Dwell(limits)


def centred_on_srp(dwell: Dwell, srp: Floats, time: Floats, notes: list[str]) -> Dwell:
    """Centre each point's dwell on the time at which a strip's moving SRP passes it, if the file is far from that.

    The centres of dwell in a Capella stripmap imply 10.9 km/s over the ground, where its beam covers 7.1 km/s.
    """
    start, velocity = polynomial.polyfit(time - time.mean(), srp[:, :2], 1)
    (first, last), widths = map(np.asarray, dwell.limits(srp[[0, -1]]))
    is_consistent = abs(last - first - (time[-1] - time[0])) < CENTRE_SLACK * np.mean(widths)
    if is_consistent or np.linalg.norm(velocity) * np.ptp(time) < LEAST_TRAVEL:
        return dwell

    def limits(points: Floats) -> tuple[Values, Values]:
        return time.mean() + (points[..., :2] - start) @ velocity / (velocity @ velocity), dwell.limits(points)[1]

    notes.append("its centres of dwell do not follow its moving reference point (SRP); took them from that point")
    return Dwell(limits)


def _polynomial(file: CphdFile, name: str, parameters: Any, key: str) -> Floats | None:
    """Return the polynomial under Dwell that a channel's parameters name by this key."""
    identifier = None if parameters is None else file.text(f"DwellTimes/{key}", parameters)
    if identifier is None or (owner := file.by_identifier(f"Dwell/{name}", identifier)) is None:
        return None
    terms = np.zeros((MOST_ORDER + 1, MOST_ORDER + 1))
    for each in file.all(f"{name}Poly/Coef", owner):
        terms[int(each.get("exponent1")), int(each.get("exponent2"))] = float(each.text)
    if not np.isfinite(terms).all():
        raise InputError(f"its {name}Poly holds NaN; download it again")
    order_x, order_y = np.argwhere(terms).max(axis=0, initial=0)
    return terms[: order_x + 1, : order_y + 1]
