"""The manual's pages, and the examples in them."""

import re

from support import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}

# `make tutorials` runs the examples of the tutorials. The other pages in folders have none.
ALL_PAGES = {
    path.relative_to(ROOT).as_posix(): path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}


def blocks(page):
    """Each one's language and text."""
    return re.findall(r"```(\w*)\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def examples(page, language):
    return [text for own, text in blocks(page) if own == language]
