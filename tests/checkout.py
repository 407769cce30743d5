"""Where the checkout is, its packages, and the public data sets beside it."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
PACKAGES = ("engine", "config", "connectors", "daemon")
