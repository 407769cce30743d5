"""The manual stays short, and its links lead somewhere."""

import re

import pytest

from tests.checkout import ROOT
from tests.docs.pages import PAGES, name_of, prose

MOST_WORDS = 22_000


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = ROOT / "README.md"
    assert set(PAGES) - {readme} <= {ROOT / target for target, _ in links(readme)}


def test_all_markdown_stays_short():
    folders = ("benchmarks", "config", "connectors", "daemon", "deploy", "docs", "engine", "tests")
    files = {*PAGES, *(path for folder in folders for path in (ROOT / folder).rglob("*.md"))}
    assert sum(len(path.read_text().split()) for path in files) < MOST_WORDS
