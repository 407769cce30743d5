"""The dashboard, and the one-file report that has the same views."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI

    from episcan.daemon.queries.status import View


def mount(app: FastAPI, view: View) -> None:
    """Add the pages to the service's application."""
    from episcan.daemon.web import routes  # a report needs no web framework

    app.include_router(routes.open_routes(view))
    app.include_router(routes.page_routes(view))
