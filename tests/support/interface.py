"""The public interface as lines of text. Run this to print them, after adding to it."""

import argparse
import dataclasses
import inspect

import gpusar
from gpusar.cli.parser import build_parser
from gpusar.results import Cut, Doppler, Reflector, Response, Signature, Simulated

# Beside the fields that a class is made from. Of the classes that users do not make, only these count.
MEMBERS = {
    gpusar.Ellipsoid: "to_cartesian to_geodetic",
    gpusar.Geometry: "incidence to_ground to_radar",
    gpusar.GroundImage: "channels data notes plot save shape start_time to_xarray x y",
    gpusar.Layers: "attributes coordinates crs names notes plot save select shape to_xarray",
    gpusar.Orbit: "state",
    gpusar.PhaseHistory: "channels from_arrays notes shape start_time",
    gpusar.Radar: "bandwidth from_replica range_spacing wavelength",
    gpusar.Raw: "read shape",
    gpusar.Slc: "azimuth_time channels data doppler_centroid geometry notes plot radar save shape slant_range "
    "start_time to_xarray valid velocity",
    gpusar.Target: "seen_at",
}
MADE_BY_GPUSAR = gpusar.Slc, gpusar.Layers, gpusar.GroundImage, gpusar.PhaseHistory
RESULTS = Cut, Doppler, Reflector, Response, Signature, Simulated
RAW_PRIVATE_FIELDS = "acquisition", "backend"


def arguments_of(function):
    """Each with its place, if it can be given by that, and its default."""
    private = RAW_PRIVATE_FIELDS if function is gpusar.Raw else ("self",)
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name not in private]
    for place, each in enumerate(parameters):
        name = {each.KEYWORD_ONLY: each.name, each.VAR_KEYWORD: "**"}.get(each.kind, f"{place}:{each.name}")
        yield name if each.default is each.empty else f"{name}={each.default!r}".replace(" ", "")


def names_of(module):
    for name in module.__all__:
        item, whole = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from names_of(item)
            continue
        yield whole, [] if item in MADE_BY_GPUSAR else list(arguments_of(item))
        for member in MEMBERS.get(item, "").split():
            assert hasattr(item, member) or member in item.__dataclass_fields__
            method = getattr(item, member, None)
            yield f"{whole}.{member}", list(arguments_of(method)) if callable(method) else []


def commands(parser=None):
    """The parser of each command that runs."""
    parser = parser or build_parser()
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return [each for group in groups for inner in group.choices.values() for each in commands(inner)] or [parser]


def flags_of(parser):
    for action in parser._actions[1:]:  # after --help
        names = action.option_strings or [action.dest.upper()]
        yield from (f"{name}={choice}" for name in names for choice in action.choices) if action.choices else names


def interface():
    results = {kind.__name__: [field.name for field in dataclasses.fields(kind) if field.repr] for kind in RESULTS}
    return dict(names_of(gpusar)) | results | {parser.prog: list(flags_of(parser)) for parser in commands()}


if __name__ == "__main__":
    for name, words in interface().items():
        print(f"{name}: {' '.join(words)}".rstrip())
