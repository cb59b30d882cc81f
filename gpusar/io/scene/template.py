"""Writes the first draft of a scene description: what a bare file of echoes shows, and a comment for the rest."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpusar.core.radar import RADAR_BOUNDS
from gpusar.files.array_choice import choose_arrays, join_arrays, lacks_q
from gpusar.files.arrays import format_of
from gpusar.files.inputs import first_bytes, reading
from gpusar.files.iq_layouts import is_complex, long_axes
from gpusar.files.members import Member, member_of_file
from gpusar.files.stored_arrays import StoredArray, stored_arrays
from gpusar.files.text_arrays import is_number_text
from gpusar.io.scene.flat_guess import PROBE_BYTES, FlatGuess
from gpusar.io.scene.sweep_files import is_wav
from gpusar.runtime.errors import InputError, naming_file

# For each key: an example, its meaning, and the names under which programs save it, without case or underscores.
_RADAR = {
    "carrier_frequency": ("5.3e9", "Hz; or give wavelength in m", "fc f0 carrier centerfrequency centrefrequency"),
    "sampling_rate": ("18.96e6", "complex samples a second", "fs fr samplerate samplingfrequency rangesamplingrate"),
    "pulse_duration": ("37.1e-6", "s", "tp tr pulsewidth pulselength chirpduration"),
    "chirp_rate": (
        "4.18e11",
        'Hz/s, signed; or give bandwidth, and chirp_direction = "up" or "down"',
        "kr chirpslope",
    ),
    "prf": ("1680.0", "pulses a second", "fa pulserepetitionfrequency"),
}
_GEOMETRY = {
    "near_range": ("830e3", "m to the first sample; or give first_sample_delay in s", "rnear rmin startingrange"),
    "velocity": (
        "7125.0",
        'the effective velocity in m/s; or give orbit = "orbit.csv" or track = "track.csv"',
        "vr veff",
    ),
}
_BOUNDS = {key: bounds[:2] for key, bounds in RADAR_BOUNDS.items()} | {
    "near_range": (1.0, 1e8),
    "velocity": (0.01, 2e4),
}
MOST_LISTED = 20


@dataclass
class Template:
    """`known` maps keys of [radar] and [geometry] to (value, origin). `data` is the lines of [data]."""

    findings: list[str] = field(default_factory=list)
    known: dict[str, tuple[float, str]] = field(default_factory=dict)
    data: list[str] = field(default_factory=list)
    other_numbers: list[str] = field(default_factory=list)
    is_sound: bool = False

    @classmethod
    def of(cls, path: Path) -> "Template":
        first_bytes(path, 1)
        member, template = member_of_file(path), cls()
        with naming_file(path):
            if is_wav(member):
                template.is_sound = True
                template.findings.append("a sound file, so an FMCW radar; it gives the sampling rate itself")
            elif kind := format_of(member) or ("text" if is_number_text(member.start) else None):
                template._look_at_arrays(member, stored_arrays(member, kind))
            else:
                template._look_at_flat_file(path)
        return template

    @property
    def missing(self) -> list[str]:
        unneeded = ("sampling_rate", "near_range") if self.is_sound else ()
        return [key for key in (*_RADAR, *_GEOMETRY) if key not in self.known and key not in unneeded]

    def text(self, file: str) -> str:
        lines = ["# A scene description for gpusar. Units are SI.", *(f"# Found: {each}." for each in self.findings)]
        if self.missing:
            lines.append("# The commented values are only examples. Remove the # from each, and write your radar's.")
        if self.other_numbers:
            lines.append(f"# The file also holds {', '.join(self.other_numbers[:MOST_LISTED])}.")
        lines += ["", "[radar]"]
        lines.append('waveform = "fmcw"' if self.is_sound else '# For dechirped sweeps, add waveform = "fmcw".')
        lines += [
            *self._keys(_RADAR),
            "# Optional: antenna_length in m, which sets the Doppler band.",
            "",
            "[geometry]",
        ]
        lines += [*self._keys(_GEOMETRY), "# Optional: doppler_centroid in Hz. Without it, gpusar measures it.", ""]
        lines += ["[data]", f"file = {json.dumps(file, ensure_ascii=False)}", *self.data]
        # Names come from the user's file, and must not end their comment.
        return "".join(re.sub(r"[\x00-\x1f\x7f]", " ", line) + "\n" for line in lines)

    def _keys(self, table: dict[str, tuple[str, str, str]]) -> Iterable[str]:
        for key, (example, meaning, _) in table.items():
            if key in self.known:
                yield "{} = {!r}  # from the file's {}; check it".format(key, *self.known[key])
            elif key in self.missing:
                yield f"# {key} = {example}  # {meaning}"

    def _look_at_arrays(self, member: Member, arrays: list[StoredArray]) -> None:
        try:
            chosen = choose_arrays(member, [], None, self.findings)
        except InputError:
            if not (images := [array for array in arrays if len(long_axes(array)) >= 2 and array.name]):
                raise
            largest = max(images, key=lambda array: (is_complex(array), math.prod(array.shape)))
            chosen = choose_arrays(member, [largest.name], None, self.findings)
            others = (f"{array.name} {array.shape}" for array in images[:MOST_LISTED] if array not in chosen)
            self.findings.append(f"several arrays, and took the largest; the others are {', '.join(others)}")
        if names := [array.name for array in chosen if array.name]:
            self.data.append(f"variable = {json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)}")
        if len(chosen) == 1 and lacks_q(chosen[0], None):
            self.findings.append(f"real numbers of the shape {chosen[0].shape}, so say under [data] what they are")
            self.data.append('# iq = "interleaved"  # if I and Q alternate along a line; "none" for a real FMCW signal')
        else:
            channels, lines, samples = join_arrays(chosen, None, self.findings).shape
            self.findings.append(f"{lines} lines of {samples} samples" + f" in {channels} channels" * (channels > 1))
            self.data.append("# transpose = true  # if each pulse is a column, and not a row")
        for array in arrays:
            if array.name and math.prod(array.shape) == 1 and array.dtype.kind in "iuf":
                with suppress(InputError), reading(member.path, "a number"):
                    self._take(array.name, float(np.asarray(array.open()[(slice(None),) * len(array.shape)]).item()))

    def _take(self, name: str, value: float) -> None:
        word = re.split("[./]", name)[-1].lower().replace("_", "")
        for key, (_, _, others) in (_RADAR | _GEOMETRY).items():
            low, high = _BOUNDS.get(key, (1e6, 1e18))
            is_possible = low <= (abs(value) if key == "chirp_rate" else value) <= high
            if word in (key.replace("_", ""), *others.split()) and is_possible and key not in self.known:
                self.known[key] = value, name
                return
        self.other_numbers.append(f"{name} = {value:.9g}")

    def _look_at_flat_file(self, path: Path) -> None:
        if len(start := first_bytes(path, PROBE_BYTES)) < 1024:
            raise InputError("it is too short to hold echoes; check the path")
        guess = FlatGuess.of(start, size := path.stat().st_size)
        self.findings.append(f"no known format, so a flat file of I and Q; its numbers look like {guess.dtype.name}")
        self.data.append(f'format = "{guess.dtype.name}"  # a guess; others are int8, uint8, int16 and float32')
        self.data += ['byte_order = "big"  # a guess'] * (guess.dtype.byteorder == ">")
        if guess.dtype == "<i2":
            self.data.append('# For a capture of TI\'s DCA1000, write format = "dca1000", and give receivers.')
        if (record := guess.record_bytes) is None:
            self.findings.append("no line length, because its lines are not alike; give samples under [data]")
            self.data += [
                "# samples = 5616  # complex samples in a line",
                "# line_header_bytes = 0",
                "# header_bytes = 0",
            ]
            return
        samples = (record - guess.constant_bytes) // (2 * guess.dtype.itemsize)
        self.findings.append(f"a pattern that repeats every {record} bytes, so {size // record} lines")
        self.data.append(f"samples = {samples}  # a guess, from that pattern")
        if guess.constant_bytes:
            self.data.append(f"line_header_bytes = {guess.constant_bytes}  # a guess; up to there, lines share bytes")
        if size % record:
            self.data.append(f"# header_bytes = {size % record}  # if what is left over lies at the start")
