"""The service, a scan, a replay and a sent file agree on what corrections leave."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.connectors.files import Files
from episcan.daemon.analysis.replay import Past
from episcan.daemon.ingest.file_reports import FileReports
from episcan.daemon.ingest.shares import Sharing
from episcan.engine import InputError
from tests import town
from tests.naive import ledger

IDS = "abcde"
COLUMNS = ["area", "date", "count", "id", "revision", "reported", "replaces"]
TIMES = [None, *(town.day(n) + time for n in (2, 3, 4) for time in ("", "T09:00:00", "T15:30:00"))]
ENDS = [town.report("15", n, 1, id=f"end {n}", reported=town.day(n)) for n in (0, 4)]


@st.composite
def reports(draw):
    """An id replaces only itself or an earlier letter, so there is no loop."""
    id = draw(st.sampled_from([*IDS, None]))
    return town.report(
        draw(st.sampled_from(town.AREAS[:2])),
        draw(st.integers(0, 1)),
        draw(st.integers(0, 9)),
        id=id,
        revision=draw(st.integers(0, 1)),
        reported=draw(st.sampled_from(TIMES)),
        replaces=draw(st.sampled_from([None] * 5 + list(IDS[: IDS.index(id or "e") + 1]))),
    )


def listed(counts):
    cases = counts.cases.sum(axis=0)
    return {(town.AREAS[area], town.day(int(day))): cases[day, area] for day, area in np.argwhere(cases)}


def files(folder, rows):
    return Files(areas=town.write_map(folder), counts=town.write_rows(folder / "counts.csv", rows, COLUMNS))


def test_every_way_in_comes_to_what_the_naive_model_says(desk, tmp_path):
    @settings(max_examples=80)
    @given(st.lists(reports(), min_size=2, max_size=14), st.data())
    def check(distinct, data):
        sent = data.draw(st.permutations([*distinct, *ENDS, *(each for each in distinct[:3] if each["id"])]))
        right, cut = ledger.sums(sent), data.draw(st.integers(0, len(sent)))

        desk.forget()
        assert [desk.post(batch).rejected for batch in (sent[:cut], sent[cut:])] == [[], []]
        assert desk.cases() == right

        dataset = files(tmp_path, sent).read()
        final, _ = dataset.counts()
        assert listed(final) == right

        past = Past(dataset.rows, final)
        for today in range(5):
            known = [each for each in sent if (each["reported"] or each["date"])[:10] <= town.day(today)]
            snapshot = past.snapshot(final.first + today, final.first, final.first + today)
            assert listed(snapshot.counts) == ledger.sums(known)

        desk.forget()
        share = Sharing(tmp_path / "counts.csv").share(desk.setup.streams["fever"])
        desk.post([message for _, message in FileReports(share, share.rows, "once", None)])
        assert desk.cases() == right

    check()


def test_with_times_of_report_that_differ_the_order_of_arrival_changes_nothing(desk, store_url):
    story = [
        town.report("00", 0, 1, id="a", reported=town.day(1)),
        town.report("00", 0, 2, id="b", reported=town.day(2), replaces="a"),
        town.report("01", 0, 4, id="c", reported=f"{town.day(3)}T08:00:00Z", replaces="b"),
        town.report("02", 1, 8, id="c", reported=f"{town.day(3)}T05:00:00-05:00"),
    ]

    @settings(max_examples=15)
    @given(st.permutations(story + story))
    def check(sent):
        desk.forget()
        for each in sent:
            assert desk.post([each]).accepted == 1
        assert desk.cases() == {("02", town.day(1)): 8}
        assert desk.query("SELECT sum(reports) FROM cells") == [(1,)]

    check()


def test_days_within_one_week_order_corrections(desk):
    desk.tables["streams.fever"]["period"] = "week"
    desk.reload()
    first, mended = (town.report("00", 3, count, id="a", reported=town.day(n)) for count, n in ((5, 4), (2, 5)))
    desk.post([first, mended, first])
    assert desk.state.total_cases == 2


@pytest.mark.parametrize("links", [["ab", "ba"], ["ab", "bc", "ca"], ["ca", "bc", "ab"]])
def test_a_loop_of_replacements_is_refused_at_the_report_that_closes_it(desk, tmp_path, links):
    sent = [town.report("00", 0, id=id, replaces=other) for id, other in links]
    refusals = [each for report in sent for each in desk.post([report]).rejected]
    assert [each.detail for each in refusals] == [
        "it replaces a report that replaced it, so neither would count; give it a new id"
    ]
    assert desk.state.total_cases == 1
    with pytest.raises(InputError, match=f"line {len(sent) + 1}: .* give this row a new id"):
        files(tmp_path, sent).read()
    sent[-1]["id"] = "new"
    desk.post(sent[-1:])
    assert listed(files(tmp_path, sent).read().counts()[0]) == desk.cases() == {("00", town.day(0)): 1}


def test_a_total_of_a_line_list_is_not_stale_for_having_lost_its_latest_case(desk, tmp_path):
    cases = [town.report("00", 0, reported=town.day(n)) for n in (5, 2)]
    for rows in (cases[:1], cases, cases[1:]):
        path = town.write_rows(tmp_path / "list.csv", rows, ["area", "date", "reported"])
        share = Sharing(path).share(desk.setup.streams["fever"])
        desk.post([message for _, message in FileReports(share, share.rows, "total", None)])
        assert desk.state.total_cases == len(rows)


def test_a_stale_total_does_not_undo_a_later_one_and_a_total_replaces_no_id(desk):
    old, new = (town.report("00", 0, count, mode="total", reported=town.day(n)) for count, n in ((5, 1), (3, 2)))
    receipt = desk.post([old, new, old, new | {"replaces": "a"}])
    assert (desk.state.total_cases, [each.index for each in receipt.rejected]) == (3, [3])
