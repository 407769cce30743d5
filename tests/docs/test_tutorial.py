"""The tutorial's own commands give the outputs that it shows. Only the port differs."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from episcan.connectors.kafka.local import free_port
from tests.checkout import ROOT
from tests.docs.pages import FENCED
from tests.servers import EPISCAN, PATIENCE, until

USUAL_ADDRESS = "127.0.0.1:8080"


def steps():
    """Each shell block, with the lines shown after it."""
    found = []
    for language, text in FENCED.findall((ROOT / "docs" / "tutorial.md").read_text()):
        if language == "sh":
            found.append((text, []))
        else:
            found[-1][1].extend(text.splitlines())
    return found


class Terminal:
    """A reader's shell in an empty folder, with the installed command on its path."""

    def __init__(self, folder):
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.env = os.environ | {"PATH": f"{Path(EPISCAN).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}

    def run(self, command, check=True):
        """The lines printed, with the page's address in place of ours."""
        script = command.replace(USUAL_ADDRESS, self.address)
        done = subprocess.run(["sh", "-ec", script], cwd=self.folder, env=self.env, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout.replace(self.address, USUAL_ADDRESS).splitlines()

    def watch(self, command, shown):
        """Repeat a question until the service has the answer."""
        until(lambda: self.run(command, check=False) == shown, lambda: f"{shown}; it gives {self.run(command)}")

    def change_port(self):
        settings = self.folder / "episcan.toml"
        assert USUAL_ADDRESS in settings.read_text()
        settings.write_text(settings.read_text().replace(USUAL_ADDRESS, self.address))

    @contextmanager
    def serving(self, command):
        """The second terminal."""
        log = self.folder / "service.log"
        assert self.address in (self.folder / "episcan.toml").read_text()
        with log.open("w") as file:
            service = subprocess.Popen(["sh", "-c", f"exec {command}"], cwd=self.folder, env=self.env, stderr=file)
        try:
            until(lambda: "started" in log.read_text() or service.poll() is not None, log.read_text)
            assert service.poll() is None, log.read_text()
            yield
            service.terminate()
            assert service.wait(PATIENCE) == 0
            assert "Traceback" not in log.read_text()
        finally:
            service.kill()
            service.wait()


def test_the_tutorial_goes_from_a_line_list_to_an_alert(tmp_path):
    terminal = Terminal(tmp_path)
    with ExitStack() as stack:
        for command, shown in steps():
            if command.startswith("episcan init"):
                assert set(shown) <= {line.partition("#")[0].strip() for line in terminal.run(command)}
                terminal.change_port()
            elif command.startswith("episcan run"):
                stack.enter_context(terminal.serving(command))
            elif command.startswith("curl"):
                terminal.watch(command, shown)
            else:
                assert terminal.run(command) == shown
    assert shown[0].startswith("Possible fever outbreak")
