"""The blocks of a CPHD file: its XML, each channel's per-vector parameters (PVPs), and its signal arrays.

sarkit interprets the header, the XML and the PVPs' layout. The signal is mapped here, so that it is read in parts and
is converted on the backend. The schema is not enforced, because vendors' files break it.
"""

import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, Complexes, release
from gpusar.core.echoes import MOST_CHANNELS, checked_shape
from gpusar.files.members import Member
from gpusar.files.xml_files import MOST_BYTES
from gpusar.runtime.errors import InputError, optional_module
from gpusar.runtime.machine import require_memory

HEADER_BYTES = 1 << 16
MOST_PADDING = 64  # bytes after a channel's samples
PART_TYPES = {"CI2": "i1", "CI4": "i2", "CF8": "f4"}  # of I or Q


@dataclass(frozen=True, eq=False)
class SignalArray:
    """One channel's big-endian samples."""

    content: AnyArray  # uint8 `(vector, byte)`
    part_type: np.dtype[Any]

    @property
    def samples(self) -> int:
        return self.content.shape[1] // (2 * self.part_type.itemsize)

    def read(self, backend: Backend, vectors: slice) -> Complexes:
        stored = self.content[vectors]
        if backend.device is None:
            parts = stored.view(self.part_type.newbyteorder(">")).astype(np.float32)
        else:  # A card knows only little-endian numbers, so it reverses the bytes of each.
            swapped = backend.upload(stored).reshape(len(stored), -1, self.part_type.itemsize)[..., ::-1].copy()
            parts = swapped.view(self.part_type)[..., 0].astype(np.float32, "C")
        release(stored)
        return parts.view(np.complex64)


class CphdFile:
    """An open file. Paths into its XML are written without namespaces, as in "Global/SGN"."""

    def __init__(self, member: Member) -> None:
        self.sarkit = optional_module("sarkit.cphd", "cphd", "reading CPHD")
        from lxml import etree

        self._member, start = member, member.head(HEADER_BYTES)
        self.version = start[5:17].partition(b"\n")[0].decode(errors="replace").strip()
        if self.version.startswith("0."):
            raise InputError(
                f"it is CPHD {self.version}, which is another format than 1.0.1 and 1.1; convert it to those"
            )
        if not self.version.startswith("1."):
            raise InputError(f"its version is {self.version!r}, and not 1.0.1 or 1.1; download it again, or convert it")
        self._header = self.sarkit.read_file_header(io.BytesIO(start))[1]
        if int(self._header["XML_BLOCK_SIZE"]) > MOST_BYTES:
            raise InputError(f"its XML is past the limit of {MOST_BYTES >> 20} MiB; download it again")
        text = self._block("XML", 0, int(self._header["XML_BLOCK_SIZE"])).tobytes().rstrip(b"\0\f")
        self.tree = etree.fromstring(text, etree.XMLParser(resolve_entities=False, no_network=True)).getroottree()
        if self.text("Data/SignalCompressionID") is not None:
            raise InputError("its signal is compressed by a method that CPHD does not define; get it uncompressed")
        self.channels = {self.text("Identifier", each) or "": each for each in self.all("Data/Channel")}
        if len(self.channels) < len(self.all("Data/Channel")):
            raise InputError("two of its channels have the same identifier; download it again")
        if not 0 < len(self.channels) <= 64 * MOST_CHANNELS:
            raise InputError(f"it lists {len(self.channels)} channels; download it again")

    def all(self, path: str, parent: Any = None) -> list[Any]:
        return (self.tree if parent is None else parent).findall("{*}" + path.replace("/", "/{*}"))

    def text(self, path: str, parent: Any = None) -> str | None:
        return next(((each.text or "").strip() for each in self.all(path, parent)), None)

    def numbers(self, path: str, parts: str, parent: Any = None) -> np.ndarray:
        """Return the children of an element, such as "X Y Z", which must be finite numbers."""
        texts = [self.text(f"{path}/{part}".lstrip("/"), parent) for part in parts.split()]
        if None in texts or not np.isfinite(values := np.array(texts, float)).all():
            raise InputError(f"its XML lacks a sound {path or parts}; download it again")
        return values

    def by_identifier(self, path: str, identifier: str | None) -> Any:
        return next((each for each in self.all(path) if self.text("Identifier", each) == identifier), None)

    def pvps(self, channel: str) -> dict[str, np.ndarray]:
        """Return a channel's numeric PVPs as float64 columns."""
        dtype, (count, _) = self.sarkit.get_pvp_dtype(self.tree).newbyteorder(">"), self._shape(channel)
        content = self._block("PVP", self._offset("PVP", channel), count * dtype.itemsize)
        require_memory(4 * content.size, "its per-vector parameters", "free some memory")
        records = content.view(dtype)
        return {name: records[name].astype(np.float64) for name in dtype.names if dtype[name].base.kind in "iuf"}

    def signal(self, channel: str) -> SignalArray:
        count, samples = self._shape(channel)
        content = self._block("SIGNAL", self._offset("Signal", channel), count * samples * 2 * self._part_type.itemsize)
        return SignalArray(content.reshape(count, -1), self._part_type)

    def spare_signal_bytes(self) -> int:
        """Return the bytes of the signal block that no channel takes, if they are more than padding."""
        samples = sum(math.prod(self._shape(channel)) for channel in self.channels)
        spare = int(self._header["SIGNAL_BLOCK_SIZE"]) - samples * 2 * self._part_type.itemsize
        return spare if spare >= MOST_PADDING * len(self.channels) else 0

    @property
    def _part_type(self) -> np.dtype[Any]:
        if (name := self.text("Data/SignalArrayFormat")) not in PART_TYPES:
            raise InputError(f"its samples are {name}, and not {', '.join(PART_TYPES)}; download it again")
        return np.dtype(PART_TYPES[name])

    def _shape(self, channel: str) -> tuple[int, int]:
        vectors, samples = map(int, self.numbers("", "NumVectors NumSamples", self.channels[channel]))
        return checked_shape([1, vectors, samples])[1:]

    def _offset(self, array: str, channel: str) -> int:
        return int(self.numbers("", f"{array}ArrayByteOffset", self.channels[channel])[0])

    def _block(self, name: str, offset: int, size: int) -> np.ndarray:
        start = int(self._header[f"{name}_BLOCK_BYTE_OFFSET"]) + offset
        if min(start, offset, size) < 0 or start + size > self._member.size:
            raise InputError(
                f"it has {self._member.size} bytes, but its {name} block reaches to {start + size}; download it again"
            )
        if offset + size > (stated := int(self._header[f"{name}_BLOCK_SIZE"])):
            raise InputError(f"its {name} block has {stated} bytes, but needs {offset + size}; download it again")
        return self._member.content[start : start + size]
