"""The templates, and the style and scripts that go with them."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from inspect import getmembers, isfunction
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup

from episcan.engine import wording
from episcan.engine.errors import first_few, plural

FIGURE_SCRIPTS = ("figure.js", "map.js", "charts.js", "evidence.js")
"""In the order that they run. Each may use the names of those before it."""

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


def _script_json(values: Any) -> Markup:
    """No text in it can end the element that holds it."""
    return Markup(msgspec.json.encode(values, enc_hook=np.generic.item).decode().replace("<", "\\u003c"))


_ENVIRONMENT.filters.update(
    {name: rule for name, rule in getmembers(wording, isfunction) if rule.__module__ == wording.__name__},
    first_few=first_few,
    plural=plural,
    script_json=_script_json,
)
_ENVIRONMENT.globals.update(span=wording.span, period_range=wording.period_range)
_ENVIRONMENT.globals.update(asset_url=_asset_url, release=version("episcan"), scripts=FIGURE_SCRIPTS)


def render(template: str, **values: Any) -> str:
    """One page. Every value is escaped."""
    return _ENVIRONMENT.get_template(template).render(values)
