"""The settings that every recipient has."""

from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationInfo, field_validator, model_validator

from episcan.config.section import ONE_OR_MORE, Count, File, Name, Seconds, Section
from episcan.engine.errors import listing, suggestion


class Notifier(Section):
    """`[notifiers.NAME]`: the keys of every kind.

    Validating a table gives the subclass that its `type` names, from the modules in the context's `notifiers`.
    """

    type: str  #: The kind of recipient, from those below.
    #: The analyses whose alerts it gets. All when left out.
    analyses: Annotated[tuple[Name, ...], ONE_OR_MORE, Field(min_length=1)] | None = None
    alerts: Annotated[bool, Field(strict=True)] = True  #: Whether it gets alerts.
    #: Whether it gets the feed notices of those analyses' streams.
    notices: Annotated[bool, Field(strict=True)] = False
    min_recurrence: Annotated[float, Field(ge=0, strict=True)] = 0  #: The recurrence interval that a signal must reach.
    mask_below: Annotated[Count, Field(ge=2)] | None = None  #: Hide counts under this size.
    timeout: Annotated[Seconds, Field(gt=0, le=600)] = 10  #: Seconds for one whole attempt.
    ca_file: File | None = None  #: PEM certificates to trust in place of the system's.

    @model_validator(mode="wrap")
    @classmethod
    def _choose(cls, values: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> "Notifier":
        if cls is not Notifier or not isinstance(values, dict):
            return handler(values)
        kinds = (info.context or {})["notifiers"]
        if "type" not in values:
            raise ValueError(f"needs a type, one of {listing(kinds)}")
        if (kind := str(values["type"])) not in kinds:
            raise ValueError(f'has the unknown type "{kind}"{suggestion(kind, kinds) or "; use " + listing(kinds)}')
        chosen: Notifier = kinds[kind].Settings.model_validate(values, context=info.context)
        return chosen

    @field_validator("ca_file")
    @classmethod
    def _certificates(cls, path: File) -> File:
        import ssl

        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
        except OSError:
            raise ValueError(f"names {path}, which is no readable file of PEM certificates") from None
        return path

    @model_validator(mode="after")
    def _gets_something(self) -> Self:
        if not (self.alerts or self.notices):
            raise ValueError("has alerts = false, and so gets nothing; add notices = true, or remove the table")
        return self

    def follows(self, analysis: str) -> bool:
        """Whether the recipient wants this analysis's alerts."""
        return self.alerts and (self.analyses is None or analysis in self.analyses)
