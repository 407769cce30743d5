"""The templates, and the style and scripts that go with them."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup

from episcan.daemon.render import words
from episcan.daemon.signals.wording import day
from episcan.engine.errors import plural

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
    {each.__name__: each for each in (words.amount, words.share, words.p_value, words.recurrence, words.age)},
    clock=words.clock,
    ratio=words.ratio,
    period_name=words.period_name,
    sentence=words.sentence,
    day=day,
    plural=plural,
    commas="{:,}".format,
    script_json=_script_json,
)
_ENVIRONMENT.globals.update(
    asset_url=_asset_url,
    span=words.span,
    period_range=words.period_range,
    release=version("episcan"),
    scripts=FIGURE_SCRIPTS,
)


def render(template: str, **values: Any) -> str:
    """One page. Every value is escaped."""
    return _ENVIRONMENT.get_template(template).render(values)
