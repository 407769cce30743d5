"""A toy notifier: each alert as a file."""

from episcan.config.notifiers import Notifier
from episcan.config.section import File
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice


class Settings(Notifier):
    path: File


class Folder:
    def __init__(self, settings: Settings) -> None:
        self._path = settings.path

    def send(self, message: Alert | Notice) -> None:
        draft = self._path / "draft"
        draft.write_bytes(message.to_json())
        draft.replace(self._path / f"{message.sequence}.alert")

    def check(self) -> str:
        return "it is a folder"


create = Folder
