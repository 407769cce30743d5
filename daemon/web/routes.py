"""The pages' addresses, their guards, and their answers to failures."""

import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any
from urllib.parse import parse_qsl, quote

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from markupsafe import Markup

from episcan.connectors.store.database import StoreUnavailableError
from episcan.daemon.api.access import Right, check_host, check_origin, right_of
from episcan.daemon.queries import actions
from episcan.daemon.queries.actions import MAX_ACTOR, MAX_NOTE
from episcan.daemon.queries.status import NotFoundError, View
from episcan.daemon.render.downloads import downloads
from episcan.daemon.render.evidence import Evidence
from episcan.daemon.render.templating import assets, render
from episcan.daemon.render.thumbnail import thumbnail
from episcan.daemon.render.views import views
from episcan.daemon.runtime.workers import log_failure
from episcan.daemon.web import evidence as stored
from episcan.daemon.web import session
from episcan.daemon.web.overview import analysis_cards, overview, signal_card
from episcan.daemon.web.reference import operations
from episcan.daemon.web.session import Visitor
from episcan.engine.errors import InputError

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MEDIA = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_OWN_PATH = re.compile(r"/(?:[\w.-]+(?:/[\w.-]+)*)?", re.ASCII)
_MAX_FORM_BYTES, _PAGE = 100_000, 50


class _SignInNeededError(Exception):
    """The visitor has no right at all."""


class _Page(APIRoute):
    """Adds the protective headers, and answers a failure with a page where the API would give JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            try:
                check_host(request)
                response = await handler(request)
            except _SignInNeededError:
                response = RedirectResponse(f"/sign-in?next={quote(request.url.path)}", 303)
            except HTTPException as error:
                response = _failure(error.status_code, error.detail)
            except RequestValidationError:
                response = _failure(400, "the address has a value that cannot be used")
            except NotFoundError as error:
                response = _failure(404, str(error))
            except StoreUnavailableError as error:
                log_failure("a page", error)
                response = _failure(503, "the store is unavailable, so nothing can be said about outbreaks now")
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return guarded


def _page(template: str, who: Visitor | None, status: int = 200, **values: Any) -> Response:
    return HTMLResponse(render(template, who=who, **values).encode(errors="backslashreplace"), status)


def _failure(status: int, message: str) -> Response:
    return _page("failure.html", None, status, code=status, message=message)


def _visitor(request: Request) -> Visitor:
    return session.visitor(request.app.state.view.setup.config.http, request)


def _reader(request: Request) -> Visitor:
    if (who := _visitor(request)).right is Right.NONE:
        raise _SignInNeededError
    return who


async def _form(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MAX_FORM_BYTES:
            raise HTTPException(413, "the form is too large")
    return dict(parse_qsl(body.decode(errors="replace")))


Anyone = Annotated[Visitor, Depends(_visitor)]
Reader = Annotated[Visitor, Depends(_reader)]
Form = Annotated[dict[str, str], Depends(_form)]


def open_routes(view: View) -> APIRouter:
    """Those that show no data, and so need no token."""
    router = APIRouter(route_class=_Page, include_in_schema=False)

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in assets():
            raise NotFoundError("there is no such file")
        kept = {"Cache-Control": "public, max-age=31536000, immutable"}
        return Response(assets()[name], media_type=_MEDIA[name.rpartition(".")[2]], headers=kept)

    @router.get("/docs")
    def docs(request: Request, who: Anyone) -> Response:
        return _page("reference.html", who, groups=operations(request.app.openapi()))

    @router.get("/sign-in")
    def sign_in_form(next: str = "/") -> Response:
        if not view.setup.config.http.write_token:
            return RedirectResponse("/", 303)
        return _page("sign-in.html", None, next=next, refused=False)

    @router.post("/sign-in")
    def sign_in(request: Request, form: Form) -> Response:
        check_origin(request)
        settings, token, next = view.setup.config.http, form.get("token", "").strip(), form.get("next", "/")
        if right_of(settings, token) is Right.NONE:
            return _page("sign-in.html", None, 403, next=next, refused=True)
        response = RedirectResponse(next if _OWN_PATH.fullmatch(next) else "/", 303)
        session.sign_in(settings, request, response, token)
        return response

    @router.post("/sign-out")
    def sign_out(request: Request, who: Anyone, form: Form) -> Response:
        session.check_form(request, who, form.get("form_key", ""))
        response = RedirectResponse("/sign-in", 303)
        response.delete_cookie(session.COOKIE)
        return response

    return router


def page_routes(view: View) -> APIRouter:
    """A page that is open asks again with `seen`, the version of its views, and gets them only if they changed."""
    router = APIRouter(route_class=_Page, include_in_schema=False, dependencies=[Depends(_reader)])

    @router.get("/")
    def home(who: Reader) -> Response:
        return _page("overview.html", who, overview=overview(view), version=stored.signal_version)

    @router.get("/signals")
    def signals(who: Reader, page: Annotated[int, Query(ge=1, le=10**9)] = 1) -> Response:
        rows, analyses = view.signals(limit=_PAGE + 1, offset=(page - 1) * _PAGE), analysis_cards(view)
        cards = [signal_card(view, row, analyses) for row in rows[:_PAGE]]
        return _page("signals.html", who, cards=cards, page=page, more=len(rows) > _PAGE)

    @router.get("/notices")
    def notices(who: Reader, page: Annotated[int, Query(ge=1, le=10**9)] = 1) -> Response:
        found = view.notices(limit=_PAGE + 1, offset=(page - 1) * _PAGE)
        zones = {name: stream.timezone for name, stream in view.setup.config.streams.items()}
        return _page("notices.html", who, notices=found[:_PAGE], zones=zones, page=page, more=len(found) > _PAGE)

    @router.get("/signals/{id}")
    def signal(id: str, who: Reader, seen: str = "") -> Response:
        return _signal_page(view, id, who, seen)

    @router.post("/signals/{id}")
    def act(id: str, request: Request, who: Reader, form: Form) -> Response:
        session.check_form(request, who, form.get("form_key", ""))
        if not who.may_write:
            raise HTTPException(403, "this needs the write token")
        try:
            _act(view, id, form)
        except InputError as error:
            return _signal_page(view, id, who, form=form, problem=str(error))
        return RedirectResponse(f"/signals/{quote(id)}", 303)

    @router.get("/signals/{id}/map.svg")
    def signal_map(id: str) -> Response:
        row = view.signal(id)
        if (stream := view.setup.streams.get(row.view.stream)) is None:
            raise NotFoundError(f'stream "{row.view.stream}" is no longer in the settings')
        kept = {"Cache-Control": "private, max-age=600"}
        return Response(thumbnail(stream.map, row.view), media_type=_MEDIA["svg"], headers=kept)

    @router.get("/signals/{id}/{name}")
    def signal_file(id: str, name: str) -> Response:
        return _file(stored.signal_evidence(view, view.signal(id)), id, name)

    @router.get("/analyses/{name}")
    def analysis(name: str, who: Reader, seen: str = "") -> Response:
        if name not in (analyses := analysis_cards(view)):
            raise NotFoundError(f'there is no analysis "{name}"')
        version = stored.analysis_version(view, name)
        evidence = stored.analysis_evidence(view, name) if version not in (None, seen) else None
        return _page(
            "analysis.html",
            who,
            card=analyses[name],
            signals=[signal_card(view, row, analyses) for row in view.signals("open", 1000) if row.analysis == name],
            version=version or "",
            evidence=evidence,
            views=evidence and _views(evidence, "analyses", name),
        )

    @router.get("/analyses/{analysis}/{name}")
    def analysis_file(analysis: str, name: str) -> Response:
        return _file(stored.analysis_evidence(view, analysis), analysis, name)

    return router


def _views(evidence: Evidence, folder: str, stem: str) -> Markup:
    return views(evidence, stem, lambda download: f"/{folder}/{quote(stem)}/{download.name}")


def _file(evidence: Evidence, stem: str, name: str) -> Response:
    if (download := downloads(evidence).get(name)) is None:
        raise NotFoundError(f'this result has no file "{name}"')
    headers = {"Content-Disposition": f'attachment; filename="{quote(stem)}-{name}"'}
    return Response(download.write(evidence), media_type=download.media_type, headers=headers)


def _signal_page(
    view: View, id: str, who: Visitor, seen: str = "", form: dict[str, str] | None = None, problem: str = ""
) -> Response:
    row, (alerts, actions) = view.signal(id), view.history(id)
    version, shown, missing = stored.signal_version(row), None, ""
    if version != seen:
        try:
            shown = _views(stored.signal_evidence(view, row), "signals", id)
        except NotFoundError as error:
            missing = str(error)
    history = [(each.created.timestamp(), str(each.event), "", each.summary) for each in alerts]
    history += [(each.created, each.action, each.actor, each.text) for each in actions]
    return _page(
        "signal.html",
        who,
        400 if problem else 200,
        card=signal_card(view, row, analysis_cards(view)),
        history=sorted(history, key=lambda entry: entry[0])[::-1],
        version=version,
        views=shown,
        missing=missing,
        form=form or {},
        problem=problem,
        longest={"by": MAX_ACTOR, "note": MAX_NOTE},
    )


def _act(view: View, id: str, form: dict[str, str]) -> None:
    by, note = form.get("by", "").strip(), form.get("note", "").replace("\r\n", "\n").strip()
    match form.get("do"):
        case "acknowledge":
            actions.acknowledge(view, id, by, note)
        case "note":
            actions.annotate(view, id, by, note)
        case "silence" if re.fullmatch("[0-9]{1,6}", hours := form.get("hours", "")):
            actions.silence(view, id, by, int(hours), note)
        case "unsilence":
            actions.silence(view, id, by, 0, note)
        case _:
            raise InputError("choose to acknowledge, to add a note, or to silence for a number of hours")
