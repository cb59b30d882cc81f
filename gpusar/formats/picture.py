"""PNG files, marked as ours so that a stale quick-look can be told from a user's picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from gpusar.formats.outputs import is_marked
from gpusar.model.arrays import Integers

_MARK = "gpusar quick-look"


def write_quicklook(file: BinaryIO, grey: Integers, captions: Mapping[str, str]) -> None:
    from PIL import Image, PngImagePlugin

    text = PngImagePlugin.PngInfo()
    for name, caption in {"Software": _MARK, **captions}.items():
        text.add_text(name, caption)
    Image.fromarray(grey).save(file, "PNG", pnginfo=text, compress_level=1)  # speckle does not compress


def is_quicklook(path: Path) -> bool:
    return is_marked(path, b"tEXtSoftware\0" + _MARK.encode(), 256)
