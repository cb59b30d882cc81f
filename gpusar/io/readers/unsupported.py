"""Recognises formats that gpusar cannot read, so that the error can name them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusar.files.archives import ARCHIVE_ENDING, decompressor
from gpusar.files.members import Member
from gpusar.io.readers.base import FOCUSED, MissionProduct

PICTURE = "it is a picture; give raw echoes"


class Refusal(NamedTuple):
    reason: str
    is_foreign: bool  # A search for scenes passes over a foreign file, and reports any other.


def _no_reader(what: str) -> Refusal:
    reason = f"it is {what}, which has no reader; decode its echoes to an array, and write a scene description"
    return Refusal(reason, is_foreign=False)


def _focused(what: str) -> Refusal:
    return Refusal(FOCUSED.format(what), is_foreign=True)


def _packed(what: str) -> Refusal:
    return Refusal(f"it is {what}; unpack it, and give the folder", is_foreign=True)


# Each format is known by a pattern in its first bytes.
_SIGNATURES = {
    rb'PRODUCT="ASA_(?!IM_)..._0': _no_reader("Envisat ASAR raw data in another mode than image mode"),
    rb"CRSD": _no_reader("received radar data in CRSD"),
    rb"II[*+]\0|MM\0[*+]": _focused("a TIFF image"),
    rb"NITF|NSIF": _focused("a NITF image, such as a SICD"),
    rb"(?s).{28}CSAR": _focused("a TerraSAR-X COSAR image"),
    rb'PRODUCT="(ASA|SAR)_..._1': _focused("an image in Envisat's format"),
    rb"\x89PNG|\xff\xd8\xff": Refusal(PICTURE, is_foreign=True),
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|\x1f\x9d": _packed("packed with 7-Zip, RAR, Zstandard or compress"),
}


def sentinel_refusal(name: str) -> Refusal | None:
    """Recognises a focused Sentinel-1 product by its name, which its folders, zips and files all have."""
    match = re.match(r"s1[a-e][-_](iw|ew|s[1-6]|wv)\d?[-_](slc|grd|ocn)", name.lower())
    return match and _focused(f"Sentinel-1 {match[2].upper()} data")


def find(members: Sequence[Member]) -> Iterator[MissionProduct]:
    for member in members:
        if refusal := sentinel_refusal(member.name) or _by_content(member):
            yield MissionProduct.refused([member], refusal.reason, is_foreign=refusal.is_foreign)


def _by_content(member: Member) -> Refusal | None:
    if member.packed and ARCHIVE_ENDING.search(member.name):
        return Refusal("it is an archive within an archive; unpack the outer one, and give this", is_foreign=True)
    if not member.packed and decompressor(member.start) and not ARCHIVE_ENDING.search(member.name):
        return _packed("compressed, but its name does not end in .gz, .bz2 or .xz")
    return next((refusal for pattern, refusal in _SIGNATURES.items() if re.match(pattern, member.start)), None)
