"""Settings of the watchdog and its heartbeat."""

from typing import Annotated

from pydantic import Field

from episcan.config.section import Seconds, Section, WebAddress


class Watchdog(Section):
    """`[watchdog]`."""

    #: The seconds for which work may wait with no progress, before its part is rebuilt.
    stall_after: Annotated[Seconds, Field(ge=1)] = 30
    heartbeat_url: WebAddress | None = None  #: Gets a GET while all is well.
    heartbeat_interval: Annotated[Seconds, Field(gt=0)] = 60  #: The seconds between those.
