"""Phase history from any track, and its matched filter, straight from their definitions in float64."""

from dataclasses import dataclass, field, replace

import numpy as np

import gpusar
from gpusar.backends.protocol import difference_db
from support.scenes import C


@dataclass(frozen=True)
class Collection:
    transmit: np.ndarray
    frequencies: np.ndarray
    grid: str
    receive: np.ndarray | None = None
    targets: list = field(default_factory=list)  # (x, y, z); without any, the samples are noise

    def ranges(self, point):
        antennas = self.transmit, self.transmit if self.receive is None else self.receive
        return sum(np.linalg.norm(each - point, axis=1) for each in antennas) / 2

    def echo(self, point):
        return np.exp(-4j * np.pi / C * np.outer(self.ranges(point) - self.ranges(np.zeros(3)), self.frequencies))

    def samples(self):
        if self.targets:
            return sum(map(self.echo, self.targets)).astype(np.complex64)
        shape = len(self.transmit), len(self.frequencies), 2
        return np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)[..., 0]

    def history(self, samples=None):
        samples = self.samples() if samples is None else samples
        return gpusar.PhaseHistory.from_arrays(samples, self.frequencies, self.transmit, receive_positions=self.receive)

    def focus(self, algorithm, backend="cpu", **options):
        return gpusar.focus(self.history(), algorithm, backend, **{"window": "none", "grid": self.grid} | options)

    def error_db(self, image, count=40, height=lambda x, y: 0.0):
        """Against the matched filter, at the corners and at random pixels."""
        random, samples = np.random.default_rng(1), self.samples()
        rows, columns = (
            np.append(random.integers(0, size, count), ends)
            for size, ends in zip(image.shape[1:], ([0, 0, -1, -1], [0, -1, 0, -1]), strict=True)
        )
        places = zip(image.x[columns], image.y[rows], strict=True)
        exact = [np.vdot(self.echo([x, y, height(x, y)]), samples) / samples.size for x, y in places]
        return difference_db(image.data[0][rows, columns], np.array(exact))


def band(centre, width, count):
    return centre + width * (np.arange(count) / count - 0.5)


def line(start, end, count):
    return np.linspace(start, end, count).astype(float)


def arc(radius, height, degrees, count):
    angle = np.radians(np.linspace(0, degrees, count, endpoint=False))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.full(count, height)])


RANDOM = np.random.default_rng(0)
SWAY = np.sin(np.outer(np.linspace(0, 1, 600), [9, 14, 11])) * [0.3, 0.3, 0.2]
SQUINTED = line([-310e3, -400e3, 550e3], [-295e3, -400e3, 549.9e3], 400)
SPOTLIGHT = Collection(
    line([-150, -5e3, 3e3], [150, -5e3, 3e3], 400), band(9.6e9, 400e6, 128), "-20:20:0.2,-15:15:0.25"
)
COLLECTIONS = {
    "spotlight": SPOTLIGHT,
    "rail": Collection(line([-1, -8, 1], [1, -8, 1], 400), band(24e9, 1e9, 96), "-3:3:0.015,-4:4:0.08"),
    "drone": Collection(
        line([-8, -45, 30], [8, -45, 30], 600) + SWAY, band(5.8e9, 300e6, 96), "-12:12:0.06,-14:14:0.3"
    ),
    "circle": Collection(arc(500, 400, 360, 900), band(1e9, 200e6, 32), "-4:4:0.08,-4:4:0.08"),
    "squinted orbit": Collection(
        SQUINTED, band(9.6e9, 200e6, 256), "-80:80:0.5,-60:60:0.5", np.add(SQUINTED, [38.0, 0, 0])
    ),
    "bistatic": replace(SPOTLIGHT, receive=np.tile([30.0, -80.0, 20.0], (400, 1))),
    "uneven pulses": replace(
        SPOTLIGHT, transmit=SPOTLIGHT.transmit + np.outer(RANDOM.uniform(-0.3, 0.3, 400), [1, 0, 0])
    ),
    "missing pulses": replace(SPOTLIGHT, transmit=np.delete(SPOTLIGHT.transmit, slice(150, 190), axis=0)),
    "falling axes": replace(SPOTLIGHT, frequencies=SPOTLIGHT.frequencies[::-1], grid="20:-20:-0.2,15:-15:-0.25"),
    "past the unambiguous range": replace(SPOTLIGHT, grid="-5:5:0.2,-70:70:0.3"),
}
