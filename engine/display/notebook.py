"""A result as the HTML of a notebook's cell. It has no script, and it works without matplotlib."""

from base64 import b64encode
from importlib import import_module
from typing import Any

from jinja2 import Environment, StrictUndefined

from episcan.engine import wording
from episcan.engine.data import Map, Period
from episcan.engine.display.tables import significant
from episcan.engine.errors import InputError, first_few, plural
from episcan.engine.result import Cluster, Result
from episcan.engine.search.outline import ONSET_MASS, outline

_LISTED = 12  # areas; `to_frame` has them all
_CELL = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string("""\
<div class="episcan tex2jax_ignore mathjax_ignore">
<p><strong>{{ heading }}</strong><br>{{ method }}</p>
{% if warnings %}
<ul style="border-left: 3px solid #d99a1b; padding-left: 1.6em">
{% for text in warnings %}<li>{{ text }}</li>{% endfor %}
</ul>
{% endif %}
{% if rows %}
<table><thead><tr>{% for name in rows[0][1] %}<th>{{ name }}</th>{% endfor %}</tr></thead><tbody>
{% for strong, row in rows %}
<tr{% if strong %} style="font-weight: 600"{% endif %}>
{% for text in row.values() %}<td>{{ text }}</td>{% endfor %}</tr>
{% endfor %}
</tbody></table>
{% endif %}
{% if png %}
<img style="max-width: 100%" alt="A map of the clusters" src="data:image/png;base64,{{ png }}">
{% endif %}
<p>{% for line in lines %}{{ line }}<br>{% endfor %}</p>
</div>
""")


def plot(result: Result, map: Map | None) -> Any:
    """See `Result.plot`."""
    if map is None:
        raise InputError("a result that was saved has no map; draw it with plot(map)")
    try:
        figure = import_module("episcan.engine.display.figure")
    except ImportError as error:
        raise ImportError("drawing needs matplotlib: pip install 'episcan[plot]'") from error
    return figure.draw(result, map)


def html(result: Result, map: Map | None) -> str:
    """The warnings, the clusters, the figure where it can be drawn, and the strongest cluster's outline."""
    settings, period = result.settings, Period(result.settings["period"])
    lines, png = _outline(result, map, period) if result.clusters else [wording.NO_CLUSTER], ""
    if result.clusters:
        try:
            png = b64encode(plot(result, map)._repr_png_()).decode()
        except (ImportError, InputError) as error:
            lines.append(wording.sentence(str(error)))
    method = [
        f"Model {settings['model']}, {settings['search']} search, {settings['zones']} zones",
        f", {plural(result.null.replicates, 'replicate')}" + ", provisional" * result.provisional,
        f". Summed over {', '.join(result.summed_over)}" * bool(result.summed_over),
    ]
    where = f" in {plural(len(map), 'area')}" if map else ""
    dates = wording.span(result.start, result.end)
    return _CELL.render(
        heading=f"{plural(result.total_cases, 'case')}{where}, {dates}, by {period.noun}",
        method="".join(method),
        warnings=result.warnings,
        rows=[(significant(each), _row(each, map, period)) for each in result.clusters],
        png=png,
        lines=lines,
    )


def _name(map: Map | None, area: str) -> str:
    return wording.area_name(map, area) if map else area


def _row(cluster: Cluster, map: Map | None, period: Period) -> dict[str, str]:
    return {
        "Rank": str(cluster.rank),
        "Place": wording.place(cluster, _name(map, cluster.center)),
        "Dates": wording.span(cluster.start, cluster.end),
        "Observed": wording.count(cluster.observed),
        "Expected": wording.decimals(cluster.expected, 2),
        "Rel. risk": wording.ratio(cluster.relative_risk),
        "LLR": wording.statistic(cluster.llr),
        "p-value": wording.p_value(cluster.p_value),
        **(
            {"Recurrence": wording.recurrence(cluster.recurrence_interval, period)}
            if cluster.recurrence_interval
            else {}
        ),
    }


def _outline(result: Result, map: Map | None, period: Period) -> list[str]:
    top = result.clusters[0]
    if result.intensity is None:
        return [f"Cluster 1: {first_few([_name(map, area) for area in top.areas], _LISTED)}"]
    shape, lines = outline(top, result.intensity), []
    for title, areas in (("Core", shape.core), ("Border", shape.border)):
        listed = [f"{_name(map, area)} ({wording.share(f)})" for area, f in areas]
        lines.append(f"{title} of cluster 1, with F: {first_few(listed, _LISTED) or 'none'}")
    if (onset := shape.onset) and result.settings["search"] != "spatial":
        spread = wording.period_range(onset.earliest, onset.latest, period)
        lines.append(
            f"Likely onset: {wording.period_name(onset.likely, period)}"
            + f" ({ONSET_MASS:.0%}: {spread})" * bool(spread)
        )
    return [*lines, "F is not a significance test: judge a cluster by its p-value."]
