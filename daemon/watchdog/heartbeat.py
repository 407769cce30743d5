"""Telling an outside monitor that all is well, so that it can tell someone when that stops."""

import logging
import math
import time
from collections.abc import Callable

from episcan.config.watchdog import Watchdog
from episcan.connectors.heartbeat import ping
from episcan.connectors.notifiers import DeliveryError

_LOOK_SECONDS = 1.0

log = logging.getLogger(__name__)


class Heartbeat:
    """A failed ping is not repeated before the next is due."""

    def __init__(self, settings: Callable[[], Watchdog], well: Callable[[], bool]) -> None:
        self._settings, self._well, self._pinged_at = settings, well, -math.inf

    def step(self) -> float:
        settings, now = self._settings(), time.monotonic()
        if settings.heartbeat_url and now - self._pinged_at >= settings.heartbeat_interval and self._well():
            self._pinged_at = now
            try:
                ping(settings.heartbeat_url)
            except DeliveryError as error:
                log.warning("the heartbeat failed: %s", error)
        return min(_LOOK_SECONDS, settings.heartbeat_interval)
