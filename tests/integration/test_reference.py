"""The manual's generated references and its lists leave nothing out. `make docs` checks that the site builds."""

import re

import pytest

import gpusar
from support import ROOT
from support.interface import RESULTS, commands, names_of
from support.manual import ALL_PAGES
from support.reference import docstring_of, reference_pages


@pytest.fixture(scope="module")
def pages():
    return reference_pages()


def test_every_flag_in_the_help_is_in_its_commands_section(pages):
    sections = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", pages["reference/commands.md"], re.MULTILINE))
    assert list(sections) == [parser.prog for parser in commands()]
    for parser in commands():
        flags = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", parser.format_usage())) - {"-h"}
        rows = re.findall(r"^\| `(.*?)` \| (.*) \|$", sections[parser.prog], re.MULTILINE)
        assert flags <= {word for syntax, _ in rows for word in re.split("[, ]+", syntax)}
        assert len(rows) == len(parser._actions) - 1  # all but --help
        assert [syntax for syntax, meaning in rows if not meaning[:1].strip(".")] == []


def test_every_public_name_has_a_heading_or_a_row(pages):
    names = [name for name, _ in names_of(gpusar)] + [f"gpusar.results.{kind.__name__}" for kind in RESULTS]
    for name in names:
        module, item, member = re.fullmatch(r"(gpusar(?:\.[a-z]+(?=\.))?)\.(\w+)\.?(\w*)", name).groups()
        section = pages[f"reference/{module}.md"].split(f"\n## {item}\n")[1].split("\n## ")[0]
        assert not member or f"### {item}.{member}\n" in section or f"| `{member}` |" in section, name


def test_a_docstring_becomes_markdown():
    def scale():
        """Scale |x|.

        Args:
            factor: The ratio
                out: in.

        Returns:
            An array.

        Example:
            >>> scale()
        """

    assert docstring_of(scale).split("\n\n") == [
        "Scale &#124;x&#124;.",
        "| Argument | Meaning |\n|---|---|\n| `factor` | The ratio out: in. |",
        "**Returns:** An array.",
        "```pycon\n>>> scale()\n```",
    ]


def test_the_navigation_lists_every_page(pages):
    listed = set(re.findall(r"- (\S+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE))
    assert {name.removeprefix("docs/") for name in ALL_PAGES if name.startswith("docs/")} | pages.keys() <= listed


def test_the_bibliography_has_every_work_that_the_source_cites():
    bibliography = ALL_PAGES["docs/reference/bibliography.md"].read_text(encoding="utf-8")
    # A citation is a name, a title in quotation marks, and then a year.
    citation = re.compile(r'[\w.], "([A-Z][^"{}]{20,200})", [^"(]{0,80}(?:\(\d+\))?,? (?:19|20)\d\d\b')
    files = [*ROOT.glob("gpusar/**/*.py"), *ROOT.glob("kernels/*.cu*")]
    texts = (" ".join(file.read_text(encoding="utf-8").replace("//", "").split()) for file in files)
    titles = [title for text in texts for title in citation.findall(text)]
    assert len(titles) > 30
    assert [title for title in titles if title not in bibliography] == []


def test_the_citation_file_has_the_current_version():
    assert f"\nversion: {gpusar.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
