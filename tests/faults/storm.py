"""Reports that keep coming while instances are killed at random moments."""

import random
import signal
import time

from tests import town
from tests.faults.launcher import Trap
from tests.servers import PATIENCE

CYCLE = 10  # days from one outbreak to the next, by when the first is resolved
STEPS = {"counts": 10, "signals": 6, "delivery": 8}  # every such transaction has at least this many


def mixed_day(number, draw):
    """A day's counts, as additions, corrections, totals and revised ids, whose sum no order of arrival changes."""
    reports = []
    for each in town.baseline([number]):
        name = f"{number}-{each['area']}"
        reports += draw.choice(
            [
                [each],
                [each | {"count": each["count"] + 1}, each | {"count": -1}],
                [each | {"id": name}, each | {"id": name}],
                [each | {"id": name, "revision": 2}, each | {"id": name, "revision": 1, "count": 1}],
                [each | {"mode": "total", "revision": 2}, each | {"mode": "total", "revision": 1, "count": 1}],
            ]
        )
    return reports


def weather(drill, instances, kills, seed):
    """Send a day's reports for each kill, and an outbreak each `CYCLE` days. Gives the number of outbreaks.

    Half of the kills come after a random time, and half at a random step of a commit.
    """
    draw, outbreaks = random.Random(seed), 0
    drill.send(town.baseline())
    for each in instances:
        each.start()
    for kill in range(kills):
        number, victim = town.DAYS + kill, draw.choice(instances)
        reports, breaks_out = mixed_day(number, draw), kill % CYCLE == 0
        if breaks_out:
            reports += [town.report(area, number, 15) for area in town.CORNER]
        draw.shuffle(reports)
        if draw.random() < 0.5:
            drill.send(reports, bad=[b"{"])
            time.sleep(draw.uniform(0, 0.8))
            victim.kill()
        else:
            transaction = draw.choice(["signals", "delivery"]) if breaks_out else "counts"
            drill.settled(victim)
            victim.until(lambda victim=victim: not any(each["waiting"] for each in victim.get("recipients")))
            for each in instances:  # so that the work falls to the victim
                each.process.send_signal(signal.SIGTERM)
            assert not any(each.process.wait(PATIENCE) for each in instances)
            drill.regroup(*instances)
            victim.start(trap=Trap(transaction, draw.randrange(STEPS[transaction])))
            drill.send(reports, bad=[b"{"])
            victim.trapped()
        assert victim.process.wait(PATIENCE) == -signal.SIGKILL
        for each in [each.start(wait=False) for each in instances if each.process.poll() is not None]:
            each.until(each.ready)
        if breaks_out or kill % CYCLE == CYCLE - 2:
            # The data clock would otherwise run past an outbreak, or the lull after it, while every instance is down.
            drill.settled(victim)
        outbreaks += breaks_out
    return outbreaks
