"""Follows the tutorials: runs each one's `sh` and `python` blocks in an empty folder, and writes its `toml` blocks.

A tutorial that shows pictures/NAME.jpg must write NAME.png. With --pictures, those replace the manual's pictures.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1]
TUTORIALS = DOCS / "tutorials"
INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
LARGEST_SIDE, MOST_BYTES = 1280, 240_000


def follow(page: Path, folder: Path, *, keep_pictures: bool) -> None:
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        print(f"--- {page.name}\n{code}", flush=True)
        if language == "toml":  # Its first line is a comment with the file's name.
            (folder / code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif subprocess.run([*INTERPRETERS[language], code], cwd=folder, env=ENVIRONMENT).returncode:
            raise SystemExit(f"{page.name}: the block above has failed")
    for name in re.findall(r"\]\(pictures/([\w-]+)\.jpg\)", text):
        if not (made := folder / f"{name}.png").exists():
            raise SystemExit(f"{page.name} shows {name}.jpg, but it does not write {made.name}")
        if keep_pictures:
            save_small(made, TUTORIALS / "pictures" / f"{name}.jpg")
    if keep_pictures and (demo := folder / "gpusar-demo" / "demo.png").exists():
        Image.open(demo).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "demo.png", optimize=True)


def save_small(source: Path, target: Path) -> None:
    """Speckle does not compress without loss, so the pictures are kept as JPEG."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((LARGEST_SIDE, LARGEST_SIDE), Image.Resampling.LANCZOS)
    for quality in range(85, 30, -5):
        picture.save(target, quality=quality, optimize=True)
        if target.stat().st_size < MOST_BYTES:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="*", default=sorted(TUTORIALS.glob("*.md")), help="default: all")
    parser.add_argument("--pictures", action="store_true", help="replace the manual's pictures")
    arguments = parser.parse_args()
    for page in arguments.pages:
        with tempfile.TemporaryDirectory() as folder:
            follow(page, Path(folder), keep_pictures=arguments.pictures)


if __name__ == "__main__":
    main()
