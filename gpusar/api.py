"""The two calls that most programs need."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from gpusar.diagnostics.dispatch import choose_backend
from gpusar.focusing.engine import ALGORITHMS, EXTENTS, Options, focus_image
from gpusar.formats.arrays import container
from gpusar.formats.product import is_product, read_product
from gpusar.formats.scene import read_scene
from gpusar.model.errors import InputError, blaming, one_of
from gpusar.model.raw import Raw
from gpusar.model.window import DEFAULT_WINDOW, Window
from gpusar.slc import Slc, as_slc


def open(path: str | os.PathLike[str]) -> Raw | Slc:
    """Open a scene description or a product, by its content. Samples are read only when they are needed."""
    path = Path(path)
    kind = container(path)
    if kind is None:
        return read_scene(path)
    if kind == "hdf5" and is_product(path):
        return as_slc(read_product(path))
    raise InputError(
        "an array alone does not say what radar recorded it; write a scene description, a TOML file with "
        f'[radar], [geometry] and, under [data], file = "{path.name}", and give that instead',
        path,
    )


def focus(
    raw: Raw | Slc | str | os.PathLike[str],
    algorithm: str = "csa",
    backend: str = "auto",
    *,
    device: int | None = None,
    window: str = DEFAULT_WINDOW,
    range_window: str | None = None,
    azimuth_window: str | None = None,
    range_bandwidth: float | None = None,
    azimuth_bandwidth: float | None = None,
    doppler: float | Sequence[float] | None = None,
    velocity: float | None = None,
    extent: str = "valid",
    progress: Callable[[float], object] | None = None,
) -> Slc:
    """Focus raw echoes, or the file that describes them, to a phase-true image.

    The image is a CuPy array if the echoes are, and a NumPy array otherwise.

    Args:
        algorithm: "csa" (chirp scaling) or "rda" (range-Doppler).
        backend: "cpu", "cuda", or "auto" for a GPU if there is one that passes a trial.
        device: which GPU; by default the one that holds the echoes, else the first.
        window: "none", "hann", "hamming:COEFFICIENT", "kaiser:BETA" or "taylor:SIDELOBE_DB", for both
            axes unless `range_window` or `azimuth_window` says otherwise.
        range_bandwidth: Hz; by default the whole chirp.
        azimuth_bandwidth: Hz; by default the antenna's half-power beam if known, else 0.8 of the PRF.
        doppler: replaces the scene's Doppler centroid; absolute Hz, or a polynomial in range.
        velocity: replaces the scene's effective velocity, m/s.
        extent: "valid" for the fully focused pixels, "full" to add the partly focused border.
        progress: called now and then with the fraction done.

    Raises:
        InputError: the data or an option is at fault; the message gives the cause and the remedy.
    """
    options = Options(
        one_of("algorithm", algorithm, ALGORITHMS),
        one_of("extent", extent, EXTENTS),
        Window.parse(range_window or window),
        Window.parse(azimuth_window or window),
        range_bandwidth,
        azimuth_bandwidth,
    )
    raw = open(raw) if isinstance(raw, str | os.PathLike) else raw
    if isinstance(raw, Slc):
        raise InputError("it is already focused; give raw echoes", next(iter(raw.files), None))
    if not isinstance(raw, Raw):
        raise InputError("an array alone cannot be focused; give gpusar.Raw(array, radar, geometry)")
    if doppler is not None:
        raw = replace(raw, geometry=replace(raw.geometry, doppler_centroid=doppler))
    if velocity is not None:
        raw = replace(raw, geometry=replace(raw.geometry, velocity=velocity))
    chosen = choose_backend(backend, device, raw.echoes.device)
    with blaming(raw.source):
        return as_slc(focus_image(raw, options, chosen, lambda stage, done: progress and progress(done)))
