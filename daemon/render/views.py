"""The views of one cluster, as HTML that the dashboard and the page of a scan share."""

from collections.abc import Callable

from markupsafe import Markup

from episcan.daemon.render.chart_data import chart_data
from episcan.daemon.render.downloads import Download, downloads
from episcan.daemon.render.evidence import Evidence
from episcan.daemon.render.geometry import sheet_of
from episcan.daemon.render.templating import render
from episcan.engine import models
from episcan.engine.search.outline import BORDER, CORE, ONSET_MASS

_MOST_ROWS = 2000  # of the table; the download has them all


def views(evidence: Evidence, stem: str, address: Callable[[Download], str]) -> Markup:
    """`stem` begins the name of each downloaded file, and `address` says where it comes from."""
    drawn = chart_data(evidence)
    # The first two stand beside the map, so they are a tall one and a short one.
    order = ("front", "onset", "series") if drawn["front"] else ("psi", "series", "onset")
    present = drawn | {"onset": evidence.timed and drawn["intensity"] and drawn["intensity"]["onset"]}
    return Markup(
        render(
            "views.html",
            evidence=evidence,
            drawing=drawn,
            charts=[name for name in order if present[name]],
            kind=sheet_of(evidence.map).kind,
            compared=models.load(evidence.result.settings["model"]).conditions_on_total,
            stem=stem,
            downloads=[(each, address(each)) for each in downloads(evidence).values()],
            rows=evidence.rows[:_MOST_ROWS],
            core=CORE,
            border=BORDER,
            onset_mass=f"{ONSET_MASS:.0%}",
        )
    )
