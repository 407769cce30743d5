"""`episcan investigate`: which streets a cluster covers, and whether a suspected source is behind it."""

from episcan.daemon.cli.investigate.commands import app as app
