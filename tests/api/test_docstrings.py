"""Every public docstring describes its arguments and result, and has an example that runs as written."""

import dataclasses
import doctest
import inspect
import os
import re
import shutil
import tomllib

import numpy as np
import pytest

import gpusar
from gpusar import interferometry, polarimetry
from gpusar.simulation.saving import save_scenes
from support import ROOT
from support.images import EAST, NORTH, PLACE, QUICK, UTM, write_raster, write_targets
from support.interface import MADE_BY_GPUSAR, MEMBERS, RAW_PRIVATE_FIELDS, RESULTS

PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in (gpusar, interferometry, polarimetry)
    for name in module.__all__
    if not inspect.ismodule(item := getattr(module, name))
} | {f"gpusar.results.{kind.__name__}": kind for kind in RESULTS}
METHODS_AND_PROPERTIES = {
    f"gpusar.{kind.__name__}.{name}": getattr(kind, name)
    for kind, names in MEMBERS.items()
    for name in names.split()
    if name not in kind.__dataclass_fields__
}
GROUND_HEIGHT = 600.0  # m
TRIHEDRAL = {"rcs_db": 50}  # at the scene's centre


def simulated(**settings):
    """A small SIR-C scene of level ground with a σ⁰ of −12 dB."""
    size = {"lines": 600, "samples": 330, "look_deg": 35}
    return gpusar.simulate_scene("sir-c-c", sigma0_db=-12, **size, **QUICK, **PLACE, **settings)


def focused_pair(scenes):
    return interferometry.focus_pair(*(scene.raw for scene in scenes), backend="cpu")


def write_across_track_files(folder):
    """Two antennas see level ground and one trihedral. The first antenna's files also serve the other examples."""
    scenes = simulated(targets=[TRIHEDRAL], baseline=[0, 100, 40], dem=np.full((4, 4), GROUND_HEIGHT))
    save_scenes(folder / "scene.toml", [(scene.raw, scene.targets) for scene in scenes], overwrite=False)
    write_targets(folder / "reflectors.csv", scenes[0].targets, **TRIHEDRAL)
    reference, secondary = focused_pair(scenes)
    for name, image in {"slc": reference, "reference": reference, "secondary": secondary}.items():
        image.save(folder / f"{name}.h5", quicklook=False)
    interferometry.pair(reference, secondary).save(folder / "pair.h5", quicklook=False)
    (folder / "control.csv").write_text(f"line,sample,height\n10,10,{GROUND_HEIGHT}\n40,35,{GROUND_HEIGHT}\n")
    write_raster(folder / "dem.tif", np.full((60, 60), GROUND_HEIGHT), UTM, EAST - 3e3, NORTH + 3e3, 100)


def write_motion_files(folder):
    """The far half of the ground sinks by 1 cm between two passes. The sea moves away from the track at 0.5 m/s."""
    sinking = simulated(second="pass", baseline=[0, 20, 0], uplift=np.tile(np.repeat([0, -0.01], 8), (16, 1)))
    flowing = simulated(baseline=[-20, 0, 0], current=np.full((4, 4), 0.5))
    for name, scenes in {"subsidence": sinking, "sea": flowing}.items():
        interferometry.pair(*focused_pair(scenes)).save(folder / f"{name}.h5", quicklook=False)
    (folder / "still.csv").write_text("line,sample\n10,8\n40,8\n")


def write_polarimetric_files(folder):
    """A distorted quad-polarised image with one trihedral, and a forest whose HV power is proportional to biomass."""
    (scene,) = simulated(targets=[TRIHEDRAL], polarisations="quad", cross_talk_db=-25, imbalance_db=[1.2, -0.7])
    gpusar.focus(scene.raw, backend="cpu").save(folder / "quad.h5", quicklook=False)
    write_targets(folder / "trihedrals.csv", scene.targets, **TRIHEDRAL)
    biomass = 40.0 + 2 * np.arange(60)  # t/ha in each column
    channels = np.multiply.outer([1, 0.3, 0.3, 1], np.tile(np.sqrt(biomass / 1000), (20, 1)))
    polarimetry.matrix(channels).save(folder / "forest.h5", quicklook=False)
    rows = [f"10,{sample},{biomass[sample]}\n" for sample in range(10, 60, 10)]
    (folder / "plots.csv").write_text("line,sample,biomass\n" + "".join(rows))


@pytest.fixture(scope="module")
def example_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    write_across_track_files(folder)
    write_motion_files(folder)
    write_polarimetric_files(folder)
    return folder


def section(item, title):
    """The text under one heading of a Google-style docstring."""
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?|\n)+)", inspect.getdoc(item) or "", re.MULTILINE)
    return found[1] if found else ""


def described(item):
    entries = section(item, "Args") + section(item, "Attributes")
    return set(re.findall(r"^ {4}\**(\w+): \S", entries, re.MULTILINE))


def public_arguments(item):
    """Users construct none of what gpusar makes, so only the fields among their public members count."""
    if item in MADE_BY_GPUSAR:
        return {field.name for field in dataclasses.fields(item)} & set(MEMBERS[item].split())
    return set(inspect.signature(item).parameters)


@pytest.mark.parametrize("name", ["gpusar", *PUBLIC])
def test_the_example_runs_as_written(name, example_files, tmp_path, monkeypatch):
    text = section(PUBLIC.get(name, gpusar), "Example")
    example = doctest.DocTestParser().get_doctest(text, {"gpusar": gpusar, "np": np}, name, None, None)
    assert any(statement.want for statement in example.examples), "it needs an example that shows an output"
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "files", copy_function=os.link))
    report = []
    if doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed:
        pytest.fail("".join(report), pytrace=False)


@pytest.mark.parametrize("name", PUBLIC | METHODS_AND_PROPERTIES)
def test_the_arguments_and_the_result_are_described(name):
    item = (PUBLIC | METHODS_AND_PROPERTIES)[name]
    assert item.__doc__
    if not isinstance(item, property):
        assert described(item) ^ public_arguments(item) <= {"self", *RAW_PRIVATE_FIELDS * (item is gpusar.Raw)}
        assert inspect.isclass(item) or section(item, "Returns")


def test_ruff_checks_the_docstrings_of_every_module_that_defines_a_public_name():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    (pattern,) = (key for key, rules in settings["tool"]["ruff"]["lint"]["per-file-ignores"].items() if rules == ["D"])
    checked = re.compile(pattern[1:].translate(str.maketrans({"{": "(", "}": ")", ",": "|", "*": r"\w+"})))
    files = {f"{item.__module__.replace('.', '/')}.py" for item in PUBLIC.values()}
    assert [file for file in files if not checked.fullmatch(file)] == []
