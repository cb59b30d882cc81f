"""Formats that cannot be read, known so that they can be refused by name."""

import re
from collections.abc import Iterator, Sequence

from gpusar.formats.members import Member
from gpusar.missions.product import FOCUSED, TOPS, Product

_NO_READER = "it is {}, which has no reader; decode its echoes to an array, and write a scene description"
_PACKED = "it is {}; unpack it, and give the folder"
_BY_CONTENT = {
    rb"II[*+]\0|MM\0[*+]": FOCUSED.format("a TIFF image"),
    rb"NITF|NSIF": FOCUSED.format("a NITF image, such as a SICD"),
    rb"(?s).{28}CSAR": FOCUSED.format("a TerraSAR-X COSAR image"),
    rb'PRODUCT="ASA_..._0': _NO_READER.format("Envisat ASAR raw data"),
    rb'PRODUCT="(ASA|SAR)_..._1': FOCUSED.format("an image in Envisat's format"),
    rb"CPHD/|CRSD": _NO_READER.format("phase history in CPHD or CRSD"),
    rb"\x89PNG|\xff\xd8\xff": "it is a picture; give raw echoes",
    rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|7z\xbc\xaf|Rar!": _PACKED.format("a compressed archive other than zip"),
    rb"(?s).{257}ustar": _PACKED.format("a tar archive"),
}


def sentinel_refusal(name: str) -> str | None:
    """Its folders, zips and files all carry the mode in their names."""
    if not (match := re.match(r"s1[a-e][-_](iw|ew|s[1-6]|wv)\d?[-_](raw|slc|grd)", name.lower())):
        return None
    if match[1] in ("iw", "ew"):
        return TOPS.format(f"Sentinel-1 {match[1].upper()} data")
    return (_NO_READER if match[2] == "raw" else FOCUSED).format(f"Sentinel-1 {match[2].upper()} data")


def find(members: Sequence[Member]) -> Iterator[Product]:
    for member in members:
        reason = sentinel_refusal(member.name)
        if member.name == "manifest.safe":
            mode = re.search(rb":mode>(IW|EW)<", member.head(1 << 20))
            reason = TOPS.format(f"Sentinel-1 {mode[1].decode()} data") if mode else _NO_READER.format("a SAFE product")
        if reason := reason or next((told for mark, told in _BY_CONTENT.items() if re.match(mark, member.start)), None):
            yield Product.refused([member], reason, is_foreign=not reason.endswith((_NO_READER[-20:], TOPS[-20:])))
