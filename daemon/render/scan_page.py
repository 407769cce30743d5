"""`episcan scan --report`: the dashboard's views of a result, as one file that fetches nothing."""

from base64 import b64encode
from pathlib import Path

from episcan.daemon.render.downloads import Download
from episcan.daemon.render.evidence import Evidence, Verdict
from episcan.daemon.render.templating import write_page
from episcan.daemon.render.views import views
from episcan.engine import wording
from episcan.engine.data import Counts, Map
from episcan.engine.result import Cluster, Result

LEVEL = 0.05


def write_scan(path: Path, map: Map, counts: Counts, result: Result, subject: str = "") -> None:
    """The strongest cluster in full, and the others in a table and on the map. `subject` names the chosen rows."""
    cluster = result.clusters[0] if result.clusters else None
    marked = frozenset(each.rank for each in result.clusters[1:] if _verdict(each).level == "strong")
    evidence = Evidence(map, counts, result, cluster, _verdict(cluster), marked)

    def embedded(download: Download) -> str:
        return f"data:{download.media_type.replace(' ', '')};base64,{b64encode(download.write(evidence)).decode()}"

    write_page(path, evidence=evidence, subject=subject, views=views(evidence, path.stem, embedded))


def _verdict(cluster: Cluster | None) -> Verdict:
    if cluster is None:
        return Verdict("weak", "No cluster")
    if cluster.p_value is None:
        return Verdict("weak", "Not tested", "With no replicates there is no p-value, so this may well be chance.")
    if cluster.p_value <= LEVEL:
        return Verdict("strong", "Significant")
    reason = f"Its p-value is {wording.p_value(cluster.p_value)}, over {LEVEL}, so chance alone could have given it."
    return Verdict("weak", "Not significant", reason)
