"""Wishart classification: each pixel joins the class whose mean matrix makes it the most likely.

Lee, Grunes, Ainsworth, Du, Schuler and Cloude, "Unsupervised classification using polarimetric decomposition and the
complex Wishart classifier", IEEE Trans. Geosci. Remote Sens. 37, 1999. Here the class means are iterated on a sample of
the pixels, not on all of them.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from unicodedata import normalize

import numpy as np

from gpusar.core.arrays import Complexes, Floats, Integers
from gpusar.core.echoes import moved, strips
from gpusar.core.lattices import Looks
from gpusar.core.layers import Kind, Layer, Layers, Planes
from gpusar.core.polarisation import elements
from gpusar.core.scattering_zones import ZONES, zone_indices
from gpusar.files.planes import sample_pixels
from gpusar.files.spreadsheet import read_sheet
from gpusar.polarimetry.decompositions import h_a_alpha
from gpusar.polarimetry.matrices import hermitian_matrices
from gpusar.runtime.errors import InputError, naming_file, whole

Areas = Mapping[str, Sequence[Sequence[float]]]  # for each class, boxes of top, bottom, left and right
SAMPLE_PIXELS, MIN_MEMBERS, MAX_CLASSES = 300_000, 9, 255
CONVERGED = 0.01  # The iteration stops when a smaller share of the pixels changes class.
BOX = ("top", "bottom", "left", "right")
_BOX_ALIASES = {
    side: [f"{side} {word}" for word in (("line", "row") if side in BOX[:2] else ("sample", "column"))] for side in BOX
}


def unsupervised(coherency: Layers, iterations: int) -> Layers:
    """Iterates the class means from the entropy/alpha zones. Each class is named after the zone of its final mean."""
    planes = sample_pixels(coherency, SAMPLE_PIXELS)
    known = np.isfinite(h_a_alpha(planes)["entropy"])
    planes = {name: plane[known] for name, plane in planes.items()}
    classes = _zones(planes)
    for _ in range(whole("iterations", iterations, 0, 1000) + 1):
        members = [
            chosen
            for number in np.unique(classes)
            if (chosen := classes == number).sum() >= min(MIN_MEMBERS, known.sum())
        ]
        if not members:
            raise InputError("it has too few pixels with an echo to be classified; check it")
        means = {
            name: np.array([plane[chosen].mean(dtype=np.result_type(plane, np.float64)) for chosen in members])
            for name, plane in planes.items()
        }
        before = np.argmax(members, axis=0) + 1
        classes = _nearest_class(planes, hermitian_matrices(means, "T3"))
        if np.mean(before != classes) < CONVERGED:
            break
    labels = [f"{number} {list(ZONES)[zone]}" for number, zone in enumerate(_zones(means), 1)]
    return _classified(coherency, hermitian_matrices(means, "T3"), labels)


def supervised(coherency: Layers, areas: Areas, looks: Looks) -> Layers:
    """Takes the class means from training areas, which are given in pixels before multilooking."""
    if not 2 <= len(areas) <= MAX_CLASSES:
        raise InputError(f"there are training areas for {len(areas)} class(es); give 2 to {MAX_CLASSES}")
    notes = list[str]()
    means = np.array([_mean_over(coherency, name, boxes, looks, notes) for name, boxes in areas.items()])
    return _classified(coherency, means, list(areas)).noted(*notes)


def read_areas(path: Path) -> Areas:
    sheet = read_sheet(path, "a table of training areas")
    areas = dict[str, list[list[float]]]()
    with naming_file(path):
        column = sheet.require(("class", "class name", "land cover", "label", "name"), ("class", *BOX))
        for (line, cells), box in zip(
            sheet.rows, sheet.columns(dict.fromkeys(BOX, ""), _BOX_ALIASES).tolist(), strict=True
        ):
            if not (name := " ".join(normalize("NFKC", cells[column]).split())):
                raise InputError(f"line {line} has no class; name it")
            areas.setdefault(next((each for each in areas if each.casefold() == name.casefold()), name), []).append(box)
    return areas


def _mean_over(
    coherency: Layers, name: str, boxes: Sequence[Sequence[float]], looks: Looks, notes: list[str]
) -> Complexes:
    total = np.zeros((3, 3), complex)
    count = 0
    limits = np.repeat(np.add(coherency.shape, 1) * looks - 1, 2).tolist()
    for box in boxes:
        if len(box) != 4:
            raise InputError(f"an area of {name} is {box!r}; give its {', '.join(BOX)}")
        edges = (
            whole(f"the {side} of an area of {name}", at, 0, most)
            for side, at, most in zip(BOX, box, limits, strict=True)
        )
        top, bottom, left, right = (at // step for at, step in zip(edges, np.repeat(looks, 2).tolist(), strict=True))
        if not (top < bottom and left < right):
            raise InputError(f"an area of {name} is empty; give a bottom below its top, and a right beyond its left")
        before = count
        for rows in strips(bottom - top, right - left, 1 << 17):
            matrices = hermitian_matrices(coherency.read(moved(rows, top), slice(left, right)), "T3")
            known = matrices[np.isfinite(matrices).all(axis=(2, 3)) & matrices.any(axis=(2, 3))]
            total, count = total + known.sum(axis=0), count + len(known)
        if count == before:
            place = ", ".join(f"{side} {at:g}" for side, at in zip(BOX, box, strict=True))
            notes.append(f"left out a blank area of {name}: {place}")
    if not count:
        raise InputError(f"the areas of {name} are blank; move them")
    return np.asarray(total / count, complex)


def _classified(coherency: Layers, means: Complexes, labels: Sequence[str]) -> Layers:
    classes = coherency.mapped(
        {"class": Layer(Kind.CLASS, labels=tuple(labels))}, lambda planes: {"class": _nearest_class(planes, means)}
    )
    return classes.noted(
        classes=list(labels), **dict.fromkeys(["rgb", "quantity", "calibrated", "pattern", "equivalent_looks"])
    )


def _zones(planes: Planes) -> Integers:
    """Returns each pixel's index in `ZONES`."""
    entropy, _, alpha = h_a_alpha(planes).values()
    return zone_indices(entropy, alpha)


def _nearest_class(planes: Planes, means: Complexes) -> Integers:
    """Returns the class with the least Wishart distance, ln|Σ| + tr(Σ⁻¹T), from 1; or 0 where there is no echo."""
    values, vectors = np.linalg.eigh(means)
    values = np.maximum(values, 1e-6 * values[:, -1:])  # The mean of one pure scatterer has no inverse.
    inverses = (vectors / values[:, None]) @ vectors.conj().swapaxes(1, 2)
    parts: list[Floats] = []
    weights: list[Floats] = []
    for name, (row, column) in elements("T3").items():
        for part in (np.real, np.imag)[: 1 + (row != column)]:
            parts.append(part(planes[name]))
            weights.append((1 + (row != column)) * part(inverses[:, row, column]))
    distances = np.stack(parts, axis=-1) @ np.array(weights, np.float32) + np.log(values).sum(axis=1).astype(np.float32)
    has_echo = (planes["T11"] + planes["T22"] + planes["T33"] > 0) & np.isfinite(distances[..., 0])
    return np.where(has_echo, distances.argmin(axis=-1) + 1, 0)
