"""Writes a simulated spotlight as CPHD 1.1, through sarkit: one channel of CI4 samples in the FX domain."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np

from gpusar.core.arrays import Complexes, Floats
from gpusar.core.ground import LocalFrame
from gpusar.io.writers.sicd_parts import geodetic_degrees
from gpusar.runtime.errors import optional_module

NAMESPACE = "http://api.nsgreg.nga.mil/schema/cphd/1.1.0"
SAVED_SHARE = 0.8  # of the delays that the frequency step tells apart
FULL_SCALE = 30_000


@dataclass(frozen=True, eq=False)
class CphdChannel:
    polarisation: str
    samples: Complexes  # `(vector, frequency)`, with SGN = −1
    frequencies: Floats
    times: Floats  # `(vector, transmit and receive)`, s
    positions: Floats  # `(vector, transmit and receive, 3)`, Earth-fixed, as are the next two
    velocities: Floats
    srp: Floats  # the stabilisation reference point

    def pvps(self) -> dict[str, Any]:
        """Return the per-vector parameters, in the standard's order."""
        step, ends = self.frequencies[1] - self.frequencies[0], enumerate(("Tx", "Rcv"))
        motion = {
            end + name: values[:, index]
            for index, end in ends
            for name, values in (("Time", self.times), ("Pos", self.positions), ("Vel", self.velocities))
        }
        return motion | {
            "SRPPos": self.srp,
            "AmpSF": np.abs(self.samples).max(axis=1) / FULL_SCALE,
            **dict.fromkeys(("aFDOP", "aFRR1", "aFRR2"), 0.0),
            "FX1": self.frequencies[0],
            "FX2": self.frequencies[-1],
            "TOA1": -SAVED_SHARE / (2 * step),
            "TOA2": SAVED_SHARE / (2 * step),
            "TDTropoSRP": 0.0,
            "SC0": self.frequencies[0],
            "SCSS": step,
        }


def write_cphd(file: BinaryIO, channel: CphdChannel, frame: LocalFrame, area: Floats, start: datetime) -> None:
    sarkit, pvps = optional_module("sarkit.cphd", "cphd", "writing CPHD"), channel.pvps()
    from lxml import etree

    types = {name: np.dtype("3f8" if name.endswith(("Pos", "Vel")) else "f8") for name in pvps}
    table = np.zeros(len(channel.samples), list(types.items()))
    for name, values in pvps.items():
        table[name] = values
    root = etree.Element(f"{{{NAMESPACE}}}CPHD", nsmap={None: NAMESPACE})
    (xml := sarkit.ElementWrapper(root)).from_dict(
        _description(channel, table, frame, area, start, sarkit.compute_t_ref_from_pvps(table))
    )
    xml["ReferenceGeometry"] = sarkit.compute_reference_geometry(root.getroottree(), table)
    scaled = (channel.samples / table["AmpSF"][:, None]).astype(np.complex64)
    counts = np.rint(scaled.view(np.float32)).astype(np.int16).view([("real", "i2"), ("imag", "i2")])
    with sarkit.Writer(file, sarkit.Metadata(xmltree=root.getroottree())) as writer:
        writer.write_pvp("1", table)
        writer.write_signal("1", counts)


def _description(
    channel: CphdChannel, table: Any, frame: LocalFrame, area: Floats, start: datetime, times: Floats
) -> dict[str, Any]:
    first, (vectors, samples) = table[0], channel.samples.shape
    corners = frame.to_fixed(np.column_stack([area[0, [0, 0, 1, 1]], area[1, [0, 1, 1, 0]], np.zeros(4)]))
    (x_count, y_count), fixed = np.ptp(area, axis=1).round().astype(int).tolist(), ("FXFixed", "TOAFixed", "SRPFixed")
    parameters = {
        "Identifier": "1",
        "RefVectorIndex": vectors // 2,
        **dict.fromkeys(fixed, True),
        "Polarization": dict(zip(("TxPol", "RcvPol"), channel.polarisation, strict=True)),
        "FxC": (first["FX1"] + first["FX2"]) / 2,
        "FxBW": first["FX2"] - first["FX1"],
        "TOASaved": first["TOA2"] - first["TOA1"],
        "DwellTimes": {"CODId": "1", "DwellId": "1"},
    }
    sizes = {"NumVectors": vectors, "NumSamples": samples, "SignalArrayByteOffset": 0, "PVPArrayByteOffset": 0}
    return {
        "CollectionID": {
            "CollectorName": "gpusar simulation",
            "CoreName": "SPOTLIGHT_EXAMPLE",
            "CollectType": "MONOSTATIC",
            "RadarMode": {"ModeType": "SPOTLIGHT"},
            "Classification": "UNCLASSIFIED",
            "ReleaseInfo": "UNRESTRICTED",
        },
        "Global": {
            "DomainType": "FX",
            "SGN": -1,
            "Timeline": {"CollectionStart": start, "TxTime1": first["TxTime"], "TxTime2": table["TxTime"][-1]},
            "FxBand": {"FxMin": first["FX1"], "FxMax": first["FX2"]},
            "TOASwath": {"TOAMin": first["TOA1"], "TOAMax": first["TOA2"]},
        },
        "SceneCoordinates": {
            "EarthModel": "WGS_84",
            "IARP": {"ECF": frame.origin, "LLH": geodetic_degrees(frame.origin)},
            "ReferenceSurface": {"Planar": {"uIAX": frame.axes[0], "uIAY": frame.axes[1]}},
            "ImageArea": {"X1Y1": area[:, 0], "X2Y2": area[:, 1]},
            "ImageAreaCornerPoints": geodetic_degrees(corners)[:, :2],
            "ImageGrid": {
                "IARPLocation": -area[:, 0] - 0.5,
                "IAXExtent": {"LineSpacing": 1.0, "FirstLine": 0, "NumLines": x_count},
                "IAYExtent": {"SampleSpacing": 1.0, "FirstSample": 0, "NumSamples": y_count},
            },
        },
        "Data": {
            "SignalArrayFormat": "CI4",
            "NumBytesPVP": table.dtype.itemsize,
            "NumCPHDChannels": 1,
            "Channel": [{"Identifier": "1", **sizes}],
            "NumSupportArrays": 0,
        },
        "Channel": {"RefChId": "1", **{f"{name}CPHD": True for name in fixed}, "Parameters": [parameters]},
        "PVP": {
            name: {"Offset": offset // 8, "Size": dtype.itemsize // 8, "dtype": dtype}
            for name, (dtype, offset) in table.dtype.fields.items()
        },
        "Dwell": {
            "NumCODTimes": 1,
            "CODTime": [{"Identifier": "1", "CODTimePoly": np.array([[(times[0] + times[-1]) / 2]])}],
            "NumDwellTimes": 1,
            "DwellTime": [{"Identifier": "1", "DwellTimePoly": np.array([[times[-1] - times[0]]])}],
        },
    }
