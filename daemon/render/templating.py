"""The templates, and the style and scripts that go with them."""

import hashlib
from base64 import b64encode
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from inspect import getmembers, isfunction
from pathlib import Path
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup

from episcan.connectors.tables.text import write_text
from episcan.engine import wording
from episcan.engine.errors import first_few, plural

_FIGURE_SCRIPTS = ("figure.js", "map.js", "charts.js", "views.js")  # each may use the names of those before it

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


@cache
def assets() -> dict[str, str]:
    """The text of each static file, by name."""
    folder = files(__package__).joinpath("static")
    return {each.name: each.read_text(encoding="utf-8") for each in folder.iterdir() if each.is_file()}


@cache
def _asset_url(name: str) -> str:
    """It changes with the file, so browsers may keep it for good."""
    return f"/static/{name}?v={hashlib.sha256(assets()[name].encode()).hexdigest()[:10]}"


def _policy_source(text: str) -> str:
    """What lets a page run this text and no other, in its Content-Security-Policy."""
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _script_json(values: Any) -> Markup:
    """No text in it can end the element that holds it."""
    return Markup(msgspec.json.encode(values, enc_hook=np.generic.item).decode().replace("<", "\\u003c"))


_ENVIRONMENT.filters.update(
    {name: rule for name, rule in getmembers(wording, isfunction) if rule.__module__ == wording.__name__},
    first_few=first_few,
    plural=plural,
    policy_source=_policy_source,
    script_json=_script_json,
)
_ENVIRONMENT.globals.update(assets=assets, asset_url=_asset_url, release=version("episcan"), scripts=_FIGURE_SCRIPTS)


def render(template: str, **values: Any) -> str:
    """One page. Every value is escaped, and each rule of `wording` is a filter."""
    return _ENVIRONMENT.get_template(template).render(values)


def write_page(path: Path, **values: Any) -> None:
    """A page as one file that fetches nothing."""
    write_text(path, render("standalone.html", **values))
