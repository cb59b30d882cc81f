"""Figures of impulse responses, drawn without a display."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter

from gpusar.core.arrays import Floats
from gpusar.core.lobes import CELLS
from gpusar.core.raw import Raw
from gpusar.core.slc import Slc
from gpusar.files.outputs import atomic_file
from gpusar.quality.response import PICTURE_CELLS, Cut, Response

FLOOR_DB = -55.0
MOST_TARGETS = 12
MEASURED, THEORY, MARK = "#8c2981", "0.78", "#fe9f6d"


def response_figure(responses: Sequence[Response]) -> Figure:
    """Draw a row for each target: its picture, and its range and azimuth cuts against theory."""
    shown = responses[:MOST_TARGETS]
    figure = Figure(figsize=(12, 2.8 * len(shown)), layout="constrained")
    for response, row in zip(shown, figure.subplots(len(shown), 3, squeeze=False, width_ratios=(2, 3, 3)), strict=True):
        draw_picture(row[0], response)
        row[0].set_title(f"line {response.line:.2f}, sample {response.sample:.2f}")
        draw_cut(row[1], response.range, "Range")
        draw_cut(row[2], response.azimuth, "Azimuth")
    return figure


def draw_picture(axes: Axes, response: Response) -> None:
    across, down = (PICTURE_CELLS[-1] * cut.nominal_resolution for cut in (response.range, response.azimuth))
    extent = -across, across, down, -down
    axes.imshow(decibels(response.picture), cmap="magma", vmin=FLOOR_DB, vmax=0, extent=extent, aspect="auto")
    axes.set(xlabel="range, m", ylabel="azimuth, m")


def draw_cut(axes: Axes, cut: Cut, name: str) -> None:
    metres = CELLS * cut.nominal_resolution
    axes.plot(metres, decibels(cut.theoretical_power), color=THEORY, linewidth=3.5, label="theory")
    axes.plot(metres, decibels(cut.power), color=MEASURED, linewidth=1.1, label="measured")
    title = f"{name}: {cut.resolution:.3g} m, sidelobes {cut.pslr_db:.1f} dB"
    axes.set(title=title, xlabel="m", ylabel="dB", xlim=metres[[0, -1]], ylim=(FLOOR_DB, 3))
    axes.legend(frameon=False, loc="upper right")
    axes.spines[["top", "right"]].set_visible(False)


def decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-12))


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_file(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=100)


def overview_figure(raw: Raw, image: Slc, response: Response) -> Figure:
    """Draw the raw echoes, the image and one response. The scene must be small enough to hold in memory."""
    figure = Figure(figsize=(12.8, 6.6), layout="constrained")
    columns = figure.add_gridspec(1, 3, width_ratios=(2.9, 6.6, 3.3))
    left, middle, right = (figure.add_subfigure(columns[index]) for index in range(3))
    (before, picture), after, (in_range, in_azimuth) = left.subplots(2), middle.subplots(), right.subplots(2)

    # Each picture has the track along its lower edge, so shadows point up.
    echoes = np.abs(raw.stored(0, slice(None)) - (raw.bias if isinstance(raw.bias, complex) else 0))
    before.imshow(echoes.T, cmap="gray", vmax=np.quantile(echoes, 0.98), origin="lower", aspect="auto")
    before.set(title="Raw echoes", xlabel="line", ylabel="sample")

    grid = image.grid
    level = decibels(uniform_filter(np.abs(image.data[0]) ** 2, 3))
    length = grid.lines / grid.prf * image.geometry.ground_speed(*grid.centre)
    greys = Normalize(float(np.median(level)) - 12, float(np.median(level)) + 14)
    after.imshow(
        level.T,
        cmap="gray",
        extent=(0, length, grid.ranges[0], grid.ranges[-1]),
        origin="lower",
        aspect="auto",
        norm=greys,
    )
    after.set(title="Focused image", xlabel="azimuth, m", ylabel="slant range, m")
    place = response.line / grid.lines * length, response.slant_range
    after.plot(*place, "o", markersize=24, markerfacecolor="none", markeredgecolor=MARK, markeredgewidth=1.5)

    draw_picture(picture, response)
    picture.set_title("The circled reflector")
    for axes, cut, name in (in_range, response.range, "Range"), (in_azimuth, response.azimuth, "Azimuth"):
        draw_cut(axes, cut, name)
        axes.title.set(fontsize="medium", x=0.45)
        axes.legend(frameon=False, loc="upper right", fontsize="small", handlelength=1, borderaxespad=0)
    return figure
