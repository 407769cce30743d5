"""Settings of the watchdog and its heartbeat."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from episcan.config.section import Seconds, Section


class Watchdog(Section):
    """`[watchdog]`."""

    #: The seconds for which work may wait with no progress, before its part is rebuilt.
    stall_after: Annotated[Seconds, Field(ge=1)] = 30
    heartbeat_url: SecretStr | None = None  #: Gets a GET while all is well.
    heartbeat_interval: Annotated[Seconds, Field(gt=0)] = 60  #: The seconds between those.

    @field_validator("heartbeat_url")
    @classmethod
    def _web(cls, url: SecretStr) -> SecretStr:
        parts = urlsplit(url.get_secret_value())
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("must begin with http:// or https://, and name a host")
        return url
