"""`episcan investigate`: which streets a cluster covers, and whether a suspected source is behind it."""

from episcan.daemon.cli.command import application
from episcan.daemon.cli.investigate import commands, points, scenarios

app = application()
app.info.help = "Run follow-up tests after an alert."
app.info.no_args_is_help = True
app.command("points")(points.command)
app.command("focused")(commands.focused)
app.command("generic")(commands.generic)
app.command("scenarios")(scenarios.command)
