"""The watchdog's decisions, as timelines in seconds. A job may wait 30 of them."""

import pytest

from episcan.daemon.runtime.parts import Progress
from episcan.daemon.watchdog.judge import Judge, Reading


class Timeline:
    """One job, which a look each second finds as `state(now, built_at)` says."""

    def __init__(self):
        self.judge, self.now, self.built_at, self.rebuilds = Judge(lambda _: None), 0, 0, []

    def run(self, until, state, excused=False):
        """Gives "sound", "late", "stalled", or "own" for a stall that a restart may mend."""
        while self.now < until:
            self.now += 1
            progress = Progress("reading", **state(self.now, self.built_at))
            self.judge.look([Reading(progress, self.built_at, self.rebuild, excused)], 30, self.now)
        if (stall := self.judge.stalls.get("reading")) is None:
            return "sound"
        return "own" if stall.own else "stalled" if stall.confirmed else "late"

    def rebuild(self):
        self.rebuilds.append(self.now)
        self.built_at = self.now
        return True


@pytest.fixture
def job():
    return Timeline()


def idle(now, built_at):
    return {"since": None}


def busy(now, built_at):
    return {"since": now - 0.5}


def stuck(now, built_at):
    return {"since": built_at}


def refused(now, built_at):
    return {"since": 0, "outage": True}


@pytest.mark.parametrize("state", [idle, busy])
def test_work_that_moves_or_does_not_wait_is_left_alone(job, state):
    assert (job.run(1000, state), job.rebuilds) == ("sound", [])


def test_a_rebuild_that_helps_is_the_end_of_it(job):
    assert job.run(29, stuck) == "sound"
    assert job.run(30, stuck) == "late"
    assert (job.run(31, busy), job.rebuilds) == ("sound", [30])


def test_a_new_part_is_not_taken_for_a_recovery_and_gets_ever_longer(job):
    assert job.run(59, stuck) == "late"
    assert job.run(60, stuck) == "own"
    assert (job.run(1500, stuck), job.rebuilds) == ("own", [30, 90, 210, 450, 930, 1410])
    assert job.run(1501, idle) == "sound"


def test_work_that_starts_well_and_always_hangs_before_its_end_is_a_stall(job):
    def hangs_after_ten(now, built_at):
        return {"since": min(now, built_at + 10), "proven": False}

    assert job.run(79, hangs_after_ten) == "late"
    assert job.run(80, hangs_after_ten) == "own"


def test_an_outage_is_a_stall_that_no_rebuild_or_restart_would_mend(job):
    assert job.run(59, refused) == "late"
    assert (job.run(1000, refused), job.rebuilds) == ("stalled", [])


def test_after_an_outage_a_part_gets_its_full_time(job):
    job.run(100, refused)
    assert (job.run(129, stuck), job.rebuilds) == ("stalled", [])
    assert (job.run(130, stuck), job.rebuilds) == ("stalled", [130])
    assert job.run(160, stuck) == "own"
    assert job.run(200, refused) == "stalled"


def test_no_part_is_blamed_for_the_time_in_which_it_could_not_work(job):
    assert job.run(500, stuck, excused=True) == "sound"
    assert (job.run(529, stuck), job.rebuilds) == ("sound", [])
    assert job.run(530, stuck) == "late"


def test_a_slow_job_gets_ten_times_as_long(job):
    job.run(301, lambda now, built_at: {"since": built_at, "slow": True})
    assert job.rebuilds == [300]


def test_a_slow_job_is_told_of_before_it_is_given_up(job):
    def slow(now, built_at):
        return {"since": built_at, "slow": True}

    assert [job.run(until, slow) for until in (599, 600, 899, 900)] == ["late", "stalled", "stalled", "own"]


def test_a_try_that_hangs_is_not_put_down_to_the_outage_before_it(job):
    job.run(330, lambda now, built_at: {"since": 0, "outage": True, "trying_since": 1})
    assert job.rebuilds == [330]


def test_a_failure_that_goes_on_in_a_new_part_is_no_recovery(job):
    job.run(60, refused)
    assert job.run(61, lambda now, built_at: {"since": now, "outage": True, "proven": False}) == "stalled"


def test_a_rebuild_that_fails_hides_nothing(job):
    job.rebuild = lambda: 1 / 0
    assert job.run(60, stuck) == "own"
