"""Which partitions an instance reads, as timelines in seconds. A session lasts 10."""

from episcan.daemon.ingest.turns import Turns


def test_a_partition_is_left_to_another_member_only_while_it_moves():
    turns, share = Turns(10, 0), frozenset("ab")
    turns.advise(share, 0)
    for now in range(1, 21):
        turns.advise(share, now)
        turns.note({"a": now, "b": 7} if now >= 5 else {}, now)
        assert turns.leaving(now) == ({"a", "b"} if now < 20 else {"a"})
    assert turns.waiting() == {"b": 20}, "the wait under another member is not this one's"
    turns.advise(frozenset("ab"), 21)
    assert turns.leaving(21) == {"a", "b"}, "the same share, from a new rebalance"


def test_a_wait_ends_when_the_offset_moves_or_a_backlog_excuses_it():
    turns = Turns(10, 1)
    turns.note({"a": 5, "b": 5}, 3)
    turns.note({"a": 5, "b": 6, "c": 0}, 4)
    assert turns.waiting() == {"a": 1, "b": 4, "c": 4}
    turns.pause("c", 5)
    turns.restart("b", 6)
    assert (turns.waiting(), turns.leaving(6), turns.leaving(8)) == ({"a": 1, "b": 6, "c": 5}, {"c"}, set())
    turns.excuse(9)
    assert set(turns.waiting().values()) == {9}
