"""The examples in the manual and in docstrings run, or at least name only what exists."""

import doctest
import importlib
import re
import shlex
import tomllib
from itertools import pairwise

import msgspec
import pytest

from docs import generate
from episcan.connectors.geography.scenarios import read_scenarios
from episcan.connectors.messages.reports import Message
from episcan.connectors.settings import load_config
from episcan.engine import Map
from tests.checkout import PACKAGES, ROOT
from tests.docs.pages import PAGES, blocks, name_of, pages_with, prose

SOURCES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
AROUND_AN_EXAMPLE = '[maps.town]\nareas = "areas.csv"\n[streams.fever]\nmap = "town"\n'


@pytest.fixture(scope="module")
def flags():
    """Each command's flags, by its words."""
    return {words: {"--help", *(flag.name for flag in each.flags)} for words, each in generate.commands().items()}


def code_spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


@pytest.mark.parametrize(
    "path", [str(path.relative_to(ROOT)) for path in sorted(SOURCES) if ">>> " in path.read_text()]
)
def test_examples_in_docstrings(path):
    outcome = doctest.testmod(importlib.import_module("episcan." + path.removesuffix(".py").replace("/", ".")))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", pages_with("python"), ids=name_of)
def test_python_sessions_run_and_other_python_compiles(page):
    sessions = [text for text in blocks(page, "python") if text.startswith(">>> ")]
    for text in set(blocks(page, "python")) - set(sessions):
        compile(text, page.name, "exec")
    examples = doctest.DocTestParser().get_doctest("\n".join(sessions), {}, page.name, None, 0)
    assert not doctest.DocTestRunner().run(examples).failed


@pytest.mark.parametrize("page", pages_with("toml"), ids=name_of)
def test_toml_examples_are_accepted(page, tmp_path, monkeypatch):
    path = tmp_path / "example.toml"
    for text in blocks(page, "toml"):
        if "scenarios" in tomllib.loads(text):
            areas = sorted(set(re.findall(r'"(\d+)"', text)))
            row = range(len(areas))
            path.write_text(text)
            assert read_scenarios(path, Map(areas, [(x, 0) for x in row], adjacency=list(pairwise(row))))
        else:
            for variable in re.findall(r"\$\{(\w+)\}", text):
                monkeypatch.setenv(variable, f"an-invented-{variable}")
            path.write_text(AROUND_AN_EXAMPLE + text)
            load_config(path)


def test_the_example_report_is_accepted():
    [text] = blocks(ROOT / "docs" / "messages.md", "json")
    msgspec.json.decode(text, type=Message)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_command_lines_use_real_commands_and_flags(page, flags):
    shell = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    for line in (each.strip() for each in (*shell, *code_spans(page))):
        if line.startswith("episcan ") and line not in ("episcan --version", "episcan --help"):
            words = shlex.split(line, comments=True)[1:]
            command = next((each for each in (" ".join(words[:2]), words[0]) if each in flags), None)
            if command is None:
                assert any(each.split()[:-1] == words for each in flags), line
            else:
                assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags[command], line


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "CONTRIBUTING.md"], ids=name_of)
def test_flags_in_sentences_exist(page, flags):
    named = {span.split()[0] for span in code_spans(page) if span.startswith("--")}
    assert named <= set().union(*flags.values())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_benchmarks_behind_figures_exist(page):
    for module in re.findall(r"python -m (benchmarks[a-z_.]*[a-z])(?![.\w])", page.read_text()):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists(), module
