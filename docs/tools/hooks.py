"""MkDocs hooks. They add the README and the generated references, and adapt the links of each page to the site."""

import posixpath
import re
import sys
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from support.reference import reference_pages  # noqa: E402

PAGE_OF_FILE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "LICENSE": "licence.md"}
FILE_OF_PAGE = {page: file for file, page in PAGE_OF_FILE.items()}


def on_files(files, config):
    pages = {page: (ROOT / file).read_text(encoding="utf-8") for file, page in PAGE_OF_FILE.items()}
    pages["licence.md"] = f"# Licence\n\n{pages['licence.md']}"
    for page, text in (pages | reference_pages()).items():
        if placeholder := files.get_file_from_path(page):  # It gives links in the repository a place to lead to.
            files.remove(placeholder)
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    folder = posixpath.dirname(FILE_OF_PAGE.get(name, f"docs/{name}"))

    def link_on_site(match):
        target = posixpath.normpath(posixpath.join(folder, match[0]))
        target = PAGE_OF_FILE.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(name) or ".")

    markdown = re.sub(r"(?<=\]\()[\w./-]+(?=[#)])", link_on_site, markdown)
    # GitHub needs a backslash before a bar in a table, even within code. MkDocs would show that backslash.
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
