"""What every table of the settings file has in common."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from episcan.engine.errors import suggestion

_LONGEST_PATH, _LONGEST_NAME = 4000, 255  # in bytes


class UnknownKeyError(ValueError):
    """A key that the table does not have."""

    def __init__(self, key: str, known: Iterable[str]) -> None:
        known = sorted(known)
        super().__init__(f"is an unknown key{suggestion(key, known) or '; the keys here are ' + ', '.join(known)}")
        self.key = key


class Section(BaseModel):
    """A frozen table whose unknown keys are errors. The manual describes a key by its `#:` comment, or its flag."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = cls.known_keys()
            if unknown := [key for key in values if key not in known]:
                raise UnknownKeyError(unknown[0], known)
            return cls.arrange(values)
        return values

    @classmethod
    def known_keys(cls) -> set[str]:
        """The keys that a user may write."""
        return set(cls.model_fields)

    @classmethod
    def arrange(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Turn the user's keys into the fields, where they differ."""
        return values


def beside_settings(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path from the settings file's folder."""
    raw = bytes(path)
    if b"\0" in raw or len(raw) > _LONGEST_PATH or max(map(len, raw.split(b"/"))) > _LONGEST_NAME:
        raise ValueError("is no usable path: it is too long, or holds a NUL character")
    try:
        return Path((info.context or {}).get("folder", ".")) / path.expanduser()
    except RuntimeError:
        raise ValueError('starts with "~" and no known user; write the whole path, or put "./" before it') from None


def as_date(value: Any) -> Any:
    """A date that was written in quotes, as a date. Any other value is left for its key's own check to refuse."""
    with suppress(ValueError):
        return date.fromisoformat(value) if isinstance(value, str) else value
    return value


def _web_address(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError("must be http://HOST/PATH or https://HOST/PATH, with no spaces")
    return url


ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
File = Annotated[Path, AfterValidator(beside_settings)]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
"""Safe as it stands in a route, a metric label, a file name and a header."""
WebAddress = Annotated[SecretStr, AfterValidator(_web_address)]
"""It may hold credentials."""
Seconds = Annotated[float, Field(ge=0, le=10**8, strict=True)]
Count = Annotated[int, Field(ge=1, le=10**6, strict=True)]
