"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(name, cli, *, quietly=True):
    """Gives the names that its Python has defined."""
    blocks, names = re.findall(r"```(\w+)\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL), {}
    assert blocks
    for language, text in blocks:
        if language == "toml":
            Path("recipe.toml").write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for command in re.findall("^gpusar (.*)", text, re.MULTILINE):
                status, _, messages = cli(*shlex.split(command, comments=True))
                assert (status, messages * quietly) == (0, ""), messages
    return names


@pytest.mark.parametrize(
    "name", ["README.md", "docs/usage.md", "docs/quality.md", "docs/simulation.md", "docs/systems.md"]
)
def test_examples_run(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, cli)


@pytest.mark.parametrize("name", ["docs/images.md", "docs/polarimetry.md"])
def test_examples_that_give_notes_run(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, cli, quietly=False)


def test_the_worked_examples_of_interferometry_meet_their_limits(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run_examples("docs/interferometry.md", cli, quietly=False)
    assert (found["relative"] < 11, found["absolute"] < 16) == (True, True)
    assert found["relative"] == pytest.approx(found["predicted"], rel=0.2)
    assert (found["millimetres"] < 2, found["centimetres_a_second"] < 5) == (True, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
