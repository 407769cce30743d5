"""Alerts as an Atom feed, and signals as GeoJSON."""

import re
import uuid
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Literal
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec
from fastapi import APIRouter, Depends, Request, Response

from episcan.connectors.messages.alerts import Alert
from episcan.connectors.store.signals import SignalRow
from episcan.daemon.api.access import reader
from episcan.daemon.api.routes import Limit, Offset
from episcan.daemon.queries.status import View, moment
from episcan.daemon.render.downloads import area_geometry
from episcan.engine.data import Map
from episcan.engine.wording import area_name

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_FIGURES = ("start", "end", "observed", "expected", "relative_risk", "p_value", "recurrence_interval")


def feed_routes(view: View) -> APIRouter:
    """Both need the read token, and mask nothing."""
    router = APIRouter(prefix="/api/v1", dependencies=[Depends(reader)], tags=["signals"])

    @router.get("/signals.atom", response_class=Response)
    def signals_atom(request: Request, limit: Limit = 100) -> Response:
        """An Atom feed with an entry for each of the latest alerts."""
        base = (view.setup.config.http.public_url or str(request.base_url)).rstrip("/")
        return Response(_feed(view.alerts(limit), base), media_type="application/atom+xml; charset=utf-8")

    @router.get("/signals.geojson", response_class=Response)
    def signals_geojson(
        status: Literal["open", "resolved", "retracted", "all"] = "open", limit: Limit = 1000, offset: Offset = 0
    ) -> Response:
        """A GeoJSON feature for each area of each signal. `limit` and `offset` count signals."""
        setup, rows = view.setup, view.signals(None if status == "all" else status, limit, offset)
        features = [feature for row in rows for feature in _features(row, setup.stream_of(row.analysis).map)]
        collection = {"type": "FeatureCollection", "features": features}
        return Response(msgspec.json.encode(collection), media_type="application/geo+json")

    return router


def _add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    element = SubElement(parent, tag, {name: _NOT_XML.sub("\ufffd", value) for name, value in attributes.items()})
    element.text = _NOT_XML.sub("\ufffd", text)
    return element


def _urn(name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, name).urn


def _feed(alerts: Sequence[Alert], base: str) -> bytes:
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", _urn(base))
    _add(feed, "title", "episcan alerts")
    _add(feed, "updated", max((each.created for each in alerts), default=datetime.fromtimestamp(0, UTC)).isoformat())
    _add(_add(feed, "author"), "name", "episcan")
    _add(feed, "link", rel="self", href=f"{base}/api/v1/signals.atom")
    _add(feed, "link", rel="alternate", href=f"{base}/")
    for alert in alerts:
        entry = _add(feed, "entry")
        _add(entry, "id", _urn(f"episcan:alert:{alert.id}"))
        _add(entry, "title", f"{alert.event.capitalize()}: {alert.stream} signal around {alert.center_name}")
        _add(entry, "updated", alert.created.isoformat())
        _add(entry, "link", rel="alternate", href=f"{base}/signals/{alert.signal}")
        for scheme in ("event", "analysis", "signal"):
            _add(entry, "category", scheme=f"episcan:{scheme}", term=getattr(alert, scheme))
        _add(entry, "summary", alert.summary)
        _add(entry, "content", "\n".join(_details(alert)), type="text")
    document: bytes = tostring(feed, encoding="utf-8", xml_declaration=True)
    return document


def _details(alert: Alert) -> Iterator[str]:
    yield alert.summary
    for title, areas in (("Core", alert.core), ("Border", alert.border)):
        if areas:
            yield f"{title} areas: {', '.join(each.name for each in areas)}."
    if onset := alert.onset:
        yield f"Likely onset: {onset.likely} (from {onset.earliest} to {onset.latest})."
    yield from (f"Caution: {warning}" for warning in alert.warnings)


def _features(row: SignalRow, map: Map) -> Iterator[dict[str, Any]]:
    """Properties are flat, as a GIS table needs them. The cluster's figures are named as such, lest they be summed."""
    alert, inside = row.view, set(row.view.cluster["areas"])
    shared = {
        "signal": row.id,
        "status": row.status,
        "analysis": row.analysis,
        "stream": alert.stream,
        "summary": alert.summary,
        "opened_at": moment(row.opened_at),
        "onset": alert.onset and alert.onset.likely,
        **{f"cluster_{key}": alert.cluster[key] for key in _FIGURES},
        "geographic": map.geographic,
    }
    areas = {each.area: (each.name, part, each.f) for part in ("core", "border") for each in getattr(alert, part)}
    for area in (area for cluster in alert.other_clusters for area in cluster["areas"]):
        areas.setdefault(area, (area_name(map, area), "other", None))
    for area, (name, part, f) in areas.items():
        own = {"area": area, "name": name, "part": part, "f": f, "in_cluster": area in inside}
        yield {
            "type": "Feature",
            "id": f"{row.id}/{area}",
            "geometry": area_geometry(map, area),
            "properties": own | shared,
        }
