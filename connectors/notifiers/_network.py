"""A deadline for a whole exchange, and words for its failure that quote nothing."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import Awaitable, Callable
from typing import TypeVar

from episcan.connectors.notifiers import DeliveryError

Answer = TypeVar("Answer")

_UNREACHABLE = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EADDRNOTAVAIL)


def within(
    seconds: float, exchange: Callable[[], Awaitable[Answer]], kept: asyncio.AbstractEventLoop | None = None
) -> Answer:
    """Run an exchange, or give it up. A socket's own timeout would start afresh with each byte that trickles in.

    A connection that outlives the exchange needs a loop that is `kept`.
    """

    async def bounded() -> Answer:
        async with asyncio.timeout(seconds):
            return await exchange()

    loop = kept or asyncio.new_event_loop()  # `asyncio.run` would wait for a name lookup that hangs
    try:
        return loop.run_until_complete(bounded())
    except DeliveryError:
        raise
    except TimeoutError:
        raise DeliveryError(f"no complete answer within {seconds:g} s") from None
    except Exception as error:
        raise _failure(error) from None
    finally:
        if not kept:
            loop.run_until_complete(loop.shutdown_asyncgens())
            loop.close()


def _failure(error: BaseException) -> DeliveryError:
    """A library's own message can quote the URL, a header or the answer, so only the system's words are passed on."""
    link: BaseException | None = error
    for _ in range(20):
        if isinstance(link, ssl.SSLCertVerificationError):
            text = f"its certificate is not trusted ({link.verify_message}); check the host name, or set ca_file"
            return DeliveryError(text, blame="server")
        if isinstance(link, ssl.SSLError):
            reason = getattr(link, "reason", None) or type(link).__name__
            return DeliveryError(f"TLS failed ({reason})", blame="suspect")
        if isinstance(link, socket.gaierror):
            return DeliveryError("its host name is not found", blame="server")
        if isinstance(link, OSError) and link.errno:
            text = f"the connection failed: {os.strerror(link.errno).lower()}"
            return DeliveryError(text, blame="server" if link.errno in _UNREACHABLE else "unknown")
        link = (
            link.exceptions[0]
            if isinstance(link, BaseExceptionGroup)
            else link and (link.__cause__ or link.__context__)
        )
    return DeliveryError(f"the exchange broke off ({type(error).__name__})")
