"""`episcan scan --report`: the dashboard's views of a result, as one file that fetches nothing."""

import hashlib
from base64 import b64encode
from pathlib import Path

from markupsafe import Markup

from episcan.connectors.files.text import write_text
from episcan.daemon.render.downloads import Download
from episcan.daemon.render.evidence import Evidence, Verdict
from episcan.daemon.render.templating import FIGURE_SCRIPTS, assets, render
from episcan.daemon.render.views import views
from episcan.engine import wording
from episcan.engine.data.counts import Counts
from episcan.engine.data.maps import Map
from episcan.engine.result import Cluster, Result

LEVEL = 0.05


def write_scan(path: Path, map: Map, counts: Counts, result: Result) -> None:
    """The strongest cluster in full, and the others in a table and on the map."""
    cluster = result.clusters[0] if result.clusters else None
    marked = frozenset(each.rank for each in result.clusters[1:] if _verdict(each).level == "strong")
    evidence = Evidence(map, counts, result, cluster, _verdict(cluster), marked)

    def embedded(download: Download) -> str:
        return f"data:{download.media_type.replace(' ', '')};base64,{b64encode(download.write(evidence)).decode()}"

    style, script = assets()["episcan.css"], "\n".join(assets()[name] for name in FIGURE_SCRIPTS)
    policy = (
        f"default-src 'none'; script-src {_source(script)}; style-src {_source(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )
    page = render(
        "standalone.html",
        evidence=evidence,
        views=views(evidence, path.stem, embedded),
        style=Markup(style),
        script=Markup(script),
        policy=policy,
    )
    write_text(path, page)


def _source(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _verdict(cluster: Cluster | None) -> Verdict:
    if cluster is None:
        return Verdict("weak", "No cluster")
    if cluster.p_value is None:
        return Verdict("weak", "Not tested", "With no replicates there is no p-value, so this may well be chance.")
    if cluster.p_value <= LEVEL:
        return Verdict("strong", "Significant")
    reason = f"Its p-value is {wording.p_value(cluster.p_value)}, over {LEVEL}, so chance alone could have given it."
    return Verdict("weak", "Not significant", reason)
