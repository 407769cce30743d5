"""The shape of the tree. The order of the layers is in the import rules of pyproject.toml."""

import ast
from pathlib import Path

import pytest

from tests.checkout import PACKAGES, ROOT

MOST_LOOSE = 12


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("episcan."):
            for name in node.names:
                target = Path(*node.module.split(".")[1:], name.name)
                yield next(each for each in (target, *target.parents) if (ROOT / each).is_dir())


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_few_loose_modules(package):
    assert len(list((ROOT / package).glob("[!_]*.py"))) <= MOST_LOOSE


def test_no_two_folders_import_each_other():
    """That holds for a folder and one inside it too. A package's loose modules are each a layer of their own."""
    modules = [path for package in PACKAGES for path in (ROOT / package).glob("*/**/*.py")]
    edges = {(path.parent.relative_to(ROOT), folder) for path in modules for folder in imported_folders(path)}
    assert (Path("daemon/web"), Path("daemon/api")) in edges
    assert [(one, other) for one, other in edges if one < other and (other, one) in edges] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_each_folder_of_tests_is_one_of_the_source(package):
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests" / package).rglob("test_*.py")}
    assert folders
    assert [each for each in folders if not (ROOT / each / "__init__.py").exists()] == []
