"""The parts of a SICD's XML that do not depend on how its image was formed.

National Center for Geospatial Intelligence Standards, "Sensor Independent Complex Data (SICD), Vol. 1, Design &
Implementation Description Document", version 1.3.0, NGA.STND.0024-1, 2021.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, polynomial

from gpusar.core.arrays import Floats
from gpusar.core.ellipsoid import WGS84
from gpusar.core.lobes import Lobes, ideal_cut
from gpusar.core.window import Band
from gpusar.runtime.version import VERSION

NAMESPACE = "urn:SICD:1.3.0"
LEAST_OVERSAMPLING, MOST_OVERSAMPLING = 1.1, 2.2  # the limits that the standard's checker sets


@dataclass(frozen=True, eq=False)
class SicdContent:
    """What every SICD states. `grid`, `formation` and `more` are those parts of the XML, as dictionaries."""

    collector: str
    mode: str
    shape: tuple[int, int]  # SICD's rows and columns
    scp_pixel: tuple[int, int]  # of the scene centre point (SCP)
    scp: Floats  # Earth-fixed, as are the corners
    corners: Floats
    epoch: datetime
    duration: float
    arp: Floats  # the polynomial of the aperture reference point's position
    sent: Floats  # the lowest and highest frequency
    used: Floats
    grid: dict[str, Any]
    formation: dict[str, Any]
    more: dict[str, Any]

    def tree(self, sarkit: Any, channel: str, name: str) -> Any:
        from lxml import etree

        letters = channel.upper()
        sent, pair = (letters[0], ":".join(letters)) if re.fullmatch("[HV]{2}", letters) else ("UNKNOWN", "UNKNOWN")
        size = {"NumRows": self.shape[0], "NumCols": self.shape[1]}
        description = {
            "CollectionInfo": {
                "CollectorName": self.collector,
                "CoreName": re.sub(r"[\x00-\x1f]", " ", name),
                "CollectType": "MONOSTATIC",
                "RadarMode": {"ModeType": self.mode},
                "Classification": "UNCLASSIFIED",
            },
            "ImageCreation": {"Application": f"gpusar {VERSION}"},
            "ImageData": {
                "PixelType": "RE32F_IM32F",
                **size,
                "FirstRow": 0,
                "FirstCol": 0,
                "FullImage": size,
                "SCPPixel": list(self.scp_pixel),
            },
            "GeoData": {
                "EarthModel": "WGS_84",
                "SCP": {"ECF": self.scp, "LLH": geodetic_degrees(self.scp)},
                "ImageCorners": geodetic_degrees(self.corners)[:, :2],
            },
            "Grid": self.grid,
            "Timeline": {"CollectStart": self.epoch, "CollectDuration": self.duration},
            "Position": {"ARPPoly": self.arp},
            "RadarCollection": {
                "TxFrequency": {"Min": self.sent[0], "Max": self.sent[1]},
                "TxPolarization": sent,
                "RcvChannels": {"@size": 1, "ChanParameters": [{"@index": 1, "TxRcvPolarization": pair}]},
            },
            "ImageFormation": {
                "RcvChanProc": {"NumChanProc": 1, "ChanIndex": [1]},
                "TxRcvPolarizationProc": pair,
                "TStartProc": 0.0,
                "TEndProc": self.duration,
                "TxFrequencyProc": {"MinProc": self.used[0], "MaxProc": self.used[1]},
                **dict.fromkeys(["STBeamComp", "ImageBeamComp", "AzAutofocus", "RgAutofocus"], "NO"),
                **self.formation,
            },
            **self.more,
        }
        root = etree.Element(f"{{{NAMESPACE}}}SICD", nsmap={None: NAMESPACE})
        (wrapped := sarkit.ElementWrapper(root)).from_dict(description)
        wrapped["SCPCOA"] = sarkit.compute_scp_coa(root.getroottree())
        return root.getroottree()


def collector_name(mission: str | None) -> str:
    return re.sub("[^ -~]", "", mission or "")[:42] or "UNKNOWN"


def geodetic_degrees(points: Floats) -> Floats:
    latitude, longitude, height = WGS84.to_geodetic(points)
    return np.stack([np.degrees(latitude), np.degrees(longitude), height], axis=-1)


def direction_parameters(
    direction: Floats, spacing: float, band: Band, width: float, centres: Floats, xy: tuple[Floats, Floats]
) -> dict[str, Any]:
    """Describe Grid/Row or Grid/Col. The spectrum has this `width`, and the polynomial `centres`, both in cycles/m."""
    at_corners = polynomial.polygrid2d(*xy, centres)[np.ix_([0, -1], [0, -1])]
    low, high = at_corners.min() - width / 2, at_corners.max() + width / 2
    low, high = (low, high) if max(-low, high) <= 0.5 / spacing else (-0.5 / spacing, 0.5 / spacing)
    return {
        "UVectECF": direction,
        "SS": spacing,
        "ImpRespWid": Lobes.of(ideal_cut(band)).width / width,
        "Sgn": -1,
        "ImpRespBW": width,
        "KCtr": 0.0,
        "DeltaK1": low,
        "DeltaK2": high,
        "DeltaKCOAPoly": centres,
        "WgtFunct": band.spectrum(65)[1],
    }


def fitted_surface(xy: tuple[Floats, Floats], values: Floats, degrees: tuple[int, int]) -> Floats:
    """Fit a 2-D polynomial to values `(x, y)` on a grid."""
    scales = [max(np.abs(each).max(), 1.0) for each in xy]
    terms = polynomial.polyvander2d(*np.meshgrid(xy[0] / scales[0], xy[1] / scales[1], indexing="ij"), degrees)
    scaled = np.linalg.lstsq(terms.reshape(values.size, -1), values.ravel())[0].reshape(degrees[0] + 1, -1)
    return scaled / np.outer(*(scale ** np.arange(degree + 1) for scale, degree in zip(scales, degrees, strict=True)))


def fitted_path(times: Floats, positions: Floats, degree: int) -> Floats:
    """Fit a polynomial in time to positions `(time, 3)`. Return `(term, 3)`."""
    fits = [Polynomial.fit(times, axis, degree).convert().coef for axis in positions.T]
    return np.transpose([np.pad(each, (0, degree + 1 - each.size)) for each in fits])
