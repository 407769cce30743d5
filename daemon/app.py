"""The web application: its routes, its limits, and its answers to failures."""

import asyncio
from collections.abc import Callable
from importlib.metadata import version

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from episcan.connectors.store.database import StoreUnavailableError
from episcan.daemon.api.access import reader
from episcan.daemon.api.feeds import feed_routes
from episcan.daemon.api.routes import reading_routes, writing_routes
from episcan.daemon.ingest.commit import Ingest
from episcan.daemon.queries.status import NotFoundError, View
from episcan.daemon.runtime.workers import log_failure
from episcan.daemon.web.routes import open_routes, page_routes
from episcan.engine.errors import InputError

MAX_BODY_BYTES = 16 * 2**20
MAX_HELD_BYTES = 256 * 2**20  # of all bodies together
MAX_REQUESTS = 1000
BODY_PAUSE_SECONDS = 60  # or senders that died would use up both

_TOO_LARGE = f"the body is over {MAX_BODY_BYTES:,} bytes; send smaller batches"
_BUSY = "too many requests are waiting; try again, with fewer at once"
_RETRY = {"Retry-After": "5"}

Problems = Callable[[], list[str]]


class _Limits:
    """Bounds each body, whatever length it declared, and all that is in hand while requests wait for the store.

    It runs on the event loop alone, so its counts need no lock.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._requests = self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in ("/healthz", "/progressz"):
            return await self._app(scope, receive, send)
        if self._requests >= MAX_REQUESTS:
            return await JSONResponse({"detail": _BUSY}, 503, _RETRY)(scope, receive, send)
        declared, read = int(dict(scope["headers"]).get(b"content-length", b"0")), 0

        async def limited() -> Message:
            nonlocal read
            if declared > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            try:
                async with asyncio.timeout(BODY_PAUSE_SECONDS):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"the body paused for {BODY_PAUSE_SECONDS} seconds; send it again") from None
            size = len(message.get("body", b""))
            read += size
            self._held += size
            if read > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            if self._held > MAX_HELD_BYTES:
                raise HTTPException(503, _BUSY, _RETRY)
            return message

        self._requests += 1
        try:
            await self._app(scope, limited, send)
        finally:
            self._requests -= 1
            self._held -= read


def _probe(problems: list[str]) -> Response:
    return JSONResponse({"ok": not problems, "problems": problems}, 503 if problems else 200)


def build_app(view: View, ingest: Ingest, unhealthy: Problems, unready: Problems, stalled: Problems) -> FastAPI:
    """The whole HTTP interface."""
    app = FastAPI(title="episcan", version=version("episcan"), docs_url=None, redoc_url=None)
    app.state.view = view
    app.add_middleware(_Limits)

    @app.get("/healthz", tags=["operations"])
    async def healthz() -> Response:
        """Whether the process works. An outage of the store or broker does not fail this: a restart would not help."""
        return _probe(unhealthy())

    @app.get("/readyz", tags=["operations"])
    def readyz() -> Response:
        """Whether the store answers and the counts are loaded, so that reports can be taken."""
        return _probe(unready())

    @app.get("/progressz", tags=["operations"])
    async def progressz() -> Response:
        """Whether reports are read, analysed and delivered. Any lasting stall fails this, whatever its cause."""
        return _probe(stalled())

    @app.get("/metrics", tags=["operations"], dependencies=[Depends(reader)])
    def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(ingest.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    api = (feed_routes(view), reading_routes(view), writing_routes(view, ingest))
    for router in (*api, open_routes(view), page_routes(view)):
        app.include_router(router)

    @app.exception_handler(NotFoundError)
    @app.exception_handler(InputError)
    def refuse(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error)}, 404 if isinstance(error, NotFoundError) else 400)

    @app.exception_handler(RequestValidationError)
    def invalid(_: Request, error: RequestValidationError) -> Response:
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return JSONResponse({"detail": "; ".join(problems)}, 422)

    @app.exception_handler(StoreUnavailableError)
    def unavailable(_: Request, error: StoreUnavailableError) -> Response:
        log_failure("a request", error)
        return JSONResponse({"detail": f"{error.summary}; try again"}, 503, _RETRY)

    return app
