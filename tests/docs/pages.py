"""The manual's pages, and the code blocks in them."""

import re

from tests.checkout import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")])
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    """The text of each code block in that language."""
    return [text for kind, text in FENCED.findall(page.read_text()) if kind == language]


def prose(page):
    """All but the code blocks."""
    return FENCED.sub("", page.read_text())


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def name_of(page):
    return page.name
