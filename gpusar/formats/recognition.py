"""Tells what a file is by its content, and opens it."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path

from gpusar.formats.arrays import container
from gpusar.formats.description import MOST_BYTES
from gpusar.formats.inputs import read_text
from gpusar.formats.product import is_product, read_product
from gpusar.formats.scene import read_scene
from gpusar.model.errors import InputError
from gpusar.model.image import Image
from gpusar.model.raw import Raw


def read_any(path: Path) -> Raw | Image:
    kind = container(path)
    if kind is None:
        return read_scene(path)
    if kind == "hdf5" and is_product(path):
        return read_product(path)
    raise InputError(
        "an array alone does not say what radar recorded it; write a scene description, a TOML file with "
        f'[radar], [geometry] and, under [data], file = "{path.name}", and give that instead',
        path,
    )


def scenes_in(folder: Path) -> Iterator[Path]:
    """At any depth and in order of name, less what is hidden. A folder that cannot be listed stands for itself."""
    unlisted: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=unlisted.append):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from filter(
            _may_be_description, (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        )
    yield from (Path(error.filename) for error in unlisted)


def _may_be_description(path: Path) -> bool:
    """Other settings, and recipes for simulation, are passed over. A file that is broken is to be reported."""
    if path.suffix.lower() != ".toml":
        return False
    try:
        tables = {name.lower() for name in tomllib.loads(read_text(path, "TOML", MOST_BYTES))}
    except (InputError, ValueError, RecursionError):
        return True
    return bool(tables & {"radar", "geometry", "data"}) and "simulation" not in tables
