"""Warnings and errors of a command that goes through each stream of a file."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from episcan.connectors.files.dataset import Part
from episcan.daemon.cli.options import print_warnings
from episcan.engine.errors import InputError, first_few, plural

_NAMED = 10


class Tidings:
    """Gathers each message with the streams that gave it, so that a fault of the map or a flag is told once."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._streams = len(parts)
        self._warnings: dict[str, list[str]] = {}
        self._errors: dict[str, list[str]] = {}
        for part in parts:
            if not part.value:
                condition = part.where[-1].removesuffix("=") + "!="
                advice = (
                    f'these rows are a stream of their own; fill them in, or leave them out with --where "{condition}"'
                )
                self.warner(part)([advice])

    @property
    def failed(self) -> list[str]:
        """The streams with an error."""
        return [name for names in self._errors.values() for name in names]

    def warner(self, part: Part) -> Callable[[Iterable[str]], None]:
        """What takes one stream's warnings."""

        def warn(warnings: Iterable[str]) -> None:
            for warning in dict.fromkeys(warnings):
                self._warnings.setdefault(warning, []).append(label(part))

        return warn

    def fail(self, part: Part, error: InputError) -> None:
        """Note a stream's error."""
        self._errors.setdefault(str(error), []).append(label(part))

    def print_warnings(self) -> None:
        """Each warning, after the streams that it concerns unless that is all."""
        print_warnings(self._lines(self._warnings))

    def error(self, outcome: str) -> InputError:
        """One error that has them all."""
        lines = list(self._lines(self._errors))
        if len(lines) == 1 and len(self.failed) == self._streams:
            return InputError(lines[0])
        heading = f"{len(self.failed):,} of {plural(self._streams, 'stream')} {outcome}:"
        return InputError("\n  ".join([heading, *lines]))

    def _lines(self, messages: dict[str, list[str]]) -> Iterator[str]:
        for message, names in messages.items():
            yield message if 1 < len(names) == self._streams else f"{first_few(names, _NAMED)}: {message}"


def label(part: Part) -> str:
    """Such as `disease=Measles`."""
    return part.where[-1] + ("" if part.value else "(blank)")
