"""The manual stays true: its examples run, its links lead somewhere, and it names every setting."""

import doctest
import importlib
import re

import pytest

from episcan.config import connections, surveillance
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [path for package in ("engine", "config", "connectors", "daemon") for path in (ROOT / package).rglob("*.py")]


@pytest.mark.parametrize(
    "path", [str(path.relative_to(ROOT)) for path in sorted(SOURCES) if ">>> " in path.read_text()]
)
def test_examples_in_docstrings(path):
    outcome = doctest.testmod(importlib.import_module("episcan." + path.removesuffix(".py").replace("/", ".")))
    assert outcome.attempted
    assert not outcome.failed


def test_the_library_page_runs():
    text = re.sub("```.*", "", (ROOT / "docs" / "library.md").read_text())
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "library", None, 0))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_setting_is_documented():
    text = "".join((ROOT / "docs" / f"{name}.md").read_text() for name in ("settings", "irregular", "detectors"))
    sections = (connections.Store, connections.Kafka, connections.Http, connections.Dask)
    sections += (surveillance.MapFiles, surveillance.Stream, surveillance.Analysis)
    assert [key for section in sections for key in sorted(section.known_keys()) if f"`{key}`" not in text] == []
