"""The routes under /api/v1."""

from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Body, Depends, Header, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from episcan.connectors.messages.formats import HeldError, Message
from episcan.daemon.api.access import reader, writer
from episcan.daemon.ingest.commit import Ingest
from episcan.daemon.queries import actions
from episcan.daemon.queries.status import AnalysisStatus, RecipientStatus, StreamStatus, View, moment, signal_json

MAX_BATCH = 50_000

Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=2**62)]
By = Annotated[str, Body(embed=True, description="Who is acting, for the audit trail.")]
Note = Annotated[str, Body(embed=True)]
ForStream = Annotated[str, Query(max_length=64, description="The stream that they are for, if they do not name it.")]

_BATCH = msgspec.json.Decoder(list[msgspec.Raw])
_REPORT_SCHEMA = msgspec.json.schema(Message)["$defs"]["Message"]
_REPORTS_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"type": "array", "items": _REPORT_SCHEMA}}},
}


def _json(value: Any) -> Response:
    return Response(msgspec.json.encode(value), media_type="application/json")


def _split(body: bytes) -> list[bytes]:
    try:
        reports = _BATCH.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise HTTPException(400, f"the body must be a JSON list of reports: {error}") from None
    if len(reports) > MAX_BATCH:
        raise HTTPException(413, f"the batch has {len(reports):,} reports; send at most {MAX_BATCH:,} at a time")
    return [bytes(report) for report in reports]


def reading_routes(view: View) -> APIRouter:
    """Routes that need the read token."""
    router = APIRouter(prefix="/api/v1", dependencies=[Depends(reader)])

    @router.get("/streams", tags=["streams"])
    def streams() -> list[StreamStatus]:
        """Every stream's totals, data age and data-quality warnings."""
        return view.streams()

    @router.get("/streams/{name}", tags=["streams"])
    def stream(name: str) -> StreamStatus:
        """One stream's totals, data age and data-quality warnings."""
        return view.stream(name)

    @router.get("/analyses", tags=["analyses"])
    def analyses() -> list[AnalysisStatus]:
        """Every analysis's status."""
        return view.analyses()

    @router.get("/analyses/{name}/latest", tags=["analyses"])
    def latest(name: str, settled: bool = False) -> Response:
        """The newest result, as `episcan scan --json` prints it. With `settled`, the last settled one."""
        return _json(view.latest(name, settled=settled))

    @router.get("/signals", tags=["signals"])
    def signals(
        status: Literal["open", "resolved", "retracted"] | None = None, limit: Limit = 100, offset: Offset = 0
    ) -> Response:
        """Open signals first, then the newest first."""
        return _json([signal_json(row) for row in view.signals(status, limit, offset)])

    @router.get("/signals/{id}", tags=["signals"])
    def signal(id: str) -> Response:
        """One signal, with its alerts and audit trail."""
        return _signal(view, id)

    @router.get("/signals/{id}/result", tags=["signals"])
    def signal_result(id: str) -> Response:
        """The last result in which the signal was over the threshold, with its own F and alarm functions."""
        return _json(view.evidence(id))

    @router.get("/notices", tags=["streams"])
    def notices(
        stream: str | None = None,
        status: Literal["open", "ended"] | None = None,
        limit: Limit = 100,
        offset: Offset = 0,
    ) -> Response:
        """Feed notices, newest first. With `status=open`, one for each fault that has not ended."""
        return _json(view.notices(stream, status, limit, offset))

    @router.get("/exports/{id}", tags=["reports"])
    def export(id: str) -> Response:
        """What came of an export that `episcan send --mode sync` sent, for 7 days."""
        return _json(view.balance(id))

    @router.get("/recipients", tags=["delivery"])
    def recipients() -> list[RecipientStatus]:
        """What waits in the outbox for each recipient, and why."""
        return view.recipients()

    return router


def _signal(view: View, id: str) -> Response:
    row = view.signal(id)
    alerts, actions = view.history(id)
    audit = [
        {"action": each.action, "by": each.actor, "note": each.text, "at": moment(each.created)} for each in actions
    ]
    return _json(signal_json(row) | {"alerts": alerts, "audit": audit})


def writing_routes(view: View, ingest: Ingest) -> APIRouter:
    """Routes that need the write token."""
    router = APIRouter(prefix="/api/v1", dependencies=[Depends(writer)])

    @router.post("/reports", tags=["reports"], openapi_extra={"requestBody": _REPORTS_BODY})
    async def reports(
        request: Request, idempotency_key: Annotated[str | None, Header()] = None, stream: ForStream = ""
    ) -> Response:
        """Count a list of reports. The answer comes after the commit, and lists each rejected report by index."""
        payloads = await run_in_threadpool(_split, await request.body())
        return _json(await run_in_threadpool(ingest.from_http, payloads, idempotency_key, stream))

    @router.get("/rejected", tags=["reports"])
    def rejected(after: Offset = 0, limit: Limit = 100) -> Response:
        """Rejected messages as they came, oldest first. They can hold report ids, so this needs the write token."""
        return _json(view.rejected(after, limit))

    @router.post("/rejected/reprocess", tags=["reports"])
    def reprocess() -> dict[str, int]:
        """Try again the reports that were rejected, under the settings in force."""
        try:
            accepted, left = ingest.reprocess()
        except HeldError as error:
            raise HTTPException(503, str(error), {"Retry-After": "5"}) from None
        return {"accepted": accepted, "still_rejected": left}

    @router.post("/signals/{id}/acknowledge", tags=["signals"])
    def acknowledge(id: str, by: By, note: Note = "") -> Response:
        """Record that someone has seen the signal."""
        actions.acknowledge(view, id, by, note)
        return _signal(view, id)

    @router.post("/signals/{id}/notes", tags=["signals"])
    def annotate(id: str, by: By, note: Note) -> Response:
        """Add a note."""
        actions.annotate(view, id, by, note)
        return _signal(view, id)

    @router.post("/signals/{id}/silence", tags=["signals"])
    def silence(id: str, by: By, hours: Annotated[float, Body(embed=True)], note: Note = "") -> Response:
        """Keep the signal's updates from notifiers for some hours. 0 ends a silence."""
        actions.silence(view, id, by, hours, note)
        return _signal(view, id)

    return router
