"""Simulation descriptions: a scene description's [radar] and [geometry], with what to simulate."""

import math
from dataclasses import replace
from pathlib import Path

from gpusar.formats import settings
from gpusar.formats.ancillary import read_orbit
from gpusar.formats.description import Table, read_description
from gpusar.formats.scene import Scene
from gpusar.model.echoes import MOST_LINES, MOST_SAMPLES
from gpusar.model.errors import InputError, blaming, finite, whole
from gpusar.model.geometry import Geometry
from gpusar.model.radar import Radar
from gpusar.model.raw import Raw
from gpusar.simulation.flight import circular_orbit
from gpusar.simulation.points import Target, simulate

SCHEMA = {
    "radar": settings.RADAR_KEYS,
    "geometry": settings.GEOMETRY_KEYS,
    "orbit": ("altitude", "inclination_deg", "from_node_deg"),
    "simulation": ("lines", "samples", "snr_db", "bits", "seed"),
    "target": ("azimuth_time", "slant_range", "line", "sample", "amplitude", "phase_deg"),
}


def simulate_file(path: Path) -> tuple[Raw, list[Target]]:
    description, companions = read_description(path, SCHEMA), Scene([path.absolute()])
    with blaming(path):
        radar, placing = settings.read_radar(description.table("radar")), description.table("geometry")
        wanted, circle, orbit = description.table("simulation"), description.table("orbit"), None
        wanted.require("lines", "samples")
        shape = whole("lines", wanted.number("lines"), 1, MOST_LINES), wanted.number("samples")
        if circle.values:
            circle.require("altitude")
            if "orbit" in placing:
                raise InputError("there is both an orbit file and an [orbit] table; keep one")
            elements = (
                circle.number("altitude"),
                circle.number("inclination_deg", 98.0),
                circle.number("from_node_deg", 45.0),
            )
            orbit = circular_orbit(settings.read_ellipsoid(placing), *elements, shape[0] / radar.prf)
        elif "orbit" in placing:
            orbit = read_orbit(companions.find(placing.text("orbit")), companions.notes)
        geometry = settings.read_geometry(placing, orbit)
        geometry = settings.settle_drift(
            placing, geometry, radar, (shape[0], whole("samples", shape[1], 1, MOST_SAMPLES))
        )
        if geometry.orbit is not None and geometry.velocity is not None:
            raise InputError("a simulation flies either an orbit or a straight track; remove velocity or the orbit")
        targets = [_target(table, radar, geometry) for table in description.tables.get("target", ())]
        if not targets:
            centre = (finite("samples", shape[1]) - radar.pulse_samples) / 2
            targets = [Target.seen_at(radar, geometry, shape[0] / 2, centre)]
        receiver = {key: wanted.number(key) for key in ("snr_db", "bits", "seed") if key in wanted}
        raw = simulate(radar, geometry, shape, targets, **receiver)
        return replace(raw, notes=companions.notes, files=companions.files), targets


def _target(table: Table, radar: Radar, geometry: Geometry) -> Target:
    place = {key: table.number(key) for key in SCHEMA["target"][:4] if key in table}
    if place.keys() == {"line", "sample"}:
        target = Target.seen_at(radar, geometry, **place)
    elif place.keys() == {"azimuth_time", "slant_range"}:
        target = Target(**place)
    else:
        raise InputError("a [[target]] is not placed; give it either line and sample, or azimuth_time and slant_range")
    phase = math.radians(finite("phase_deg", table.number("phase_deg", 0.0)))
    return replace(target, amplitude=table.number("amplitude", 1.0), phase=phase)
