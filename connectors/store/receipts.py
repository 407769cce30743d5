"""Answers to exports, and to HTTP batches with an `Idempotency-Key`, so that a retry counts nothing twice."""

import hashlib

import sqlalchemy as sa

from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import receipts
from episcan.engine.errors import InputError


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def claim(connection: sa.Connection, key: str, body: bytes, now: float) -> bytes:
    """The earlier answer to this batch, or nothing when it is new. A concurrent retry waits here for the first."""
    row = {"key": _digest(key.encode()), "digest": _digest(body), "answer": b"", "received": now}
    upsert(connection, receipts, [row])
    stored = connection.execute(sa.select(receipts).where(receipts.c.key == row["key"])).one()
    if stored.digest != row["digest"]:
        raise InputError("this Idempotency-Key was used for a different batch; give each batch its own")
    return bytes(stored.answer)


def keep_answer(connection: sa.Connection, key: str, answer: bytes) -> None:
    """Finish a claim."""
    connection.execute(receipts.update().where(receipts.c.key == _digest(key.encode())).values(answer=answer))


def read_answer(connection: sa.Connection, key: str) -> bytes | None:
    """The answer that was kept under a key, if any."""
    answer: bytes | None = connection.scalar(
        sa.select(receipts.c.answer).where(receipts.c.key == _digest(key.encode()))
    )
    return answer
