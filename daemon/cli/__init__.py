"""The `episcan` command. Each subcommand is the module of its name, imported only when it is called."""

import gc
import os
import sys
from importlib import import_module

from episcan.engine.errors import InputError, suggestion

COMMANDS = {
    "demo": "Run the whole service on a simulated map with an outbreak.",
    "init": "Write working settings from your own files.",
    "check": "Validate settings, maps and connections.",
    "run": "Run the service.",
    "send": "Publish a table of counts to the service.",
    "store": "Back up, restore or reprocess what the service has stored.",
    "scan": "Run one analysis of files.",
    "satscan": "Run a SaTScan job, or turn it into settings.",
    "replay": "Show what the service would have decided over past data.",
    "evaluate": "Measure power, delay and false alarms on simulated outbreaks.",
    "investigate": "Run follow-up tests after an alert.",
}
USER_MISTAKE = 2
INTERRUPTED = 130
_YOUNG_OBJECTS = 200_000  # between collections. Python's 700 spends much of an import, or of a large batch, collecting


def main() -> None:
    """Run the subcommand's Typer `app`. A user's mistake exits 2 with one message and no traceback."""
    name, *arguments = sys.argv[1:] or ["--help"]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and the scans use no BLAS
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        if name in ("--help", "-h"):
            print(_usage())
        elif name == "--version":
            from importlib.metadata import version

            print(f"episcan {version('episcan')}")
        elif name in COMMANDS:
            import_module(f"{__name__}.{name}").app(args=arguments, prog_name=f"episcan {name}")
        else:
            raise InputError(f'there is no command "{name}"{suggestion(name, COMMANDS) or "; see episcan --help"}')
    except InputError as error:
        print(f"episcan: {error}", file=sys.stderr)
        sys.exit(USER_MISTAKE)
    except MemoryError:
        advice = "use fewer rows, columns or periods, or a machine with more"
        print(f"episcan: there is not enough memory for these files; {advice}", file=sys.stderr)
        sys.exit(USER_MISTAKE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()  # the last collection would walk every library's objects, for memory that is about to go


def _usage() -> str:
    rows = "\n".join(f"  {name:<13}{job}" for name, job in COMMANDS.items())
    return (
        "Usage: episcan COMMAND [OPTIONS]\n\n"
        "Find where a disease outbreak is, how sure its border is, and when it began.\n\n"
        f"Commands:\n{rows}\n\n"
        "episcan COMMAND --help shows a command's options, and episcan --version the release."
    )
