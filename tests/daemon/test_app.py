"""The bounds on what HTTP holds at once."""

import asyncio

import httpx
import pytest
from fastapi import FastAPI, Request

from episcan.daemon import app


def crowd(first_body, second_body):
    """The answers to a second request and a probe while the first is stuck, then to the first, then to one more."""

    async def run():
        web, arrived, free = FastAPI(), asyncio.Event(), asyncio.Event()
        web.add_middleware(app._Limits)
        web.get("/healthz")(lambda: None)

        @web.post("/")
        async def take(request: Request):
            await request.body()
            arrived.set()
            await free.wait()

        async with httpx.AsyncClient(transport=httpx.ASGITransport(web), base_url="http://localhost") as client:
            first = asyncio.create_task(client.post("/", content=first_body))
            await arrived.wait()
            answers = [await client.post("/", content=second_body), await client.get("/healthz")]
            free.set()
            answers += [await first, await client.post("/", content=first_body)]
        return [(each.status_code, each.headers.get("Retry-After")) for each in answers]

    return asyncio.run(run())


@pytest.mark.parametrize(("bound", "value"), [("MAX_REQUESTS", 1), ("MAX_HELD_BYTES", 15)])
def test_past_a_bound_a_request_is_told_to_come_again(monkeypatch, bound, value):
    monkeypatch.setattr(app, bound, value)
    assert crowd(bytes(10), bytes(10)) == [(503, "5"), *[(200, None)] * 3]


def test_a_body_that_stops_is_given_up(monkeypatch):
    async def stopping():
        yield b"["
        await asyncio.Event().wait()

    monkeypatch.setattr(app, "BODY_PAUSE_SECONDS", 0.01)
    assert crowd(b"[]", stopping()) == [(408, None), *[(200, None)] * 3]
