"""An export replaces what its source said of its days: against a naive model, and where the file misleads."""

import time
from collections import Counter
from datetime import date

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.connectors.files import Dialect
from episcan.connectors.messages import exports
from episcan.connectors.store import rejections, retention
from episcan.connectors.store.counts import reported_span
from episcan.connectors.store.exports import read_balance
from episcan.daemon.ingest.file_export import to_export
from episcan.daemon.ingest.file_reports import FileReports
from episcan.daemon.ingest.shares import Sharing
from episcan.engine import InputError
from tests import town
from tests.town import line_list


def share(desk, rows, **flags):
    path = town.write_rows(desk.settings.with_name("export.csv"), rows)
    return Sharing(path, Dialect(**flags)).share(desk.setup.streams["fever"])


def parts(desk, rows, *, source=None, start=None, end=None, confirmed=False, dry_run=False, **flags):
    days = (None if each is None else date.fromisoformat(town.day(each)) for each in (start, end))
    export = to_export(share(desk, rows, **flags), source, print, *days)
    return exports.to_parts("fever", msgspec.structs.replace(export, confirmed=confirmed, dry_run=dry_run))


def sync(desk, rows, **options):
    desk.post(sent := parts(desk, rows, **options))
    return desk.read(read_balance, sent[0].export)


def numbers(balance):
    assert balance.refusal is None
    return balance.new, balance.changed, balance.withdrawn


def cells(*lists):
    return Counter((each["area"], each["date"]) for rows in lists for each in rows)


CASES = st.dictionaries(st.integers(0, 11), st.tuples(st.sampled_from(town.AREAS[:3]), st.integers(0, 5)), min_size=1)


@pytest.mark.parametrize("by_case", [True, False], ids=["by case", "by cell"])
def test_any_run_of_exports_comes_to_what_the_naive_model_says(desk, store_url, by_case):
    @settings(max_examples=20)
    @given(st.lists(st.tuples(st.sampled_from(["north", "south"]), st.integers(0, 3), CASES), min_size=2, max_size=4))
    def check(nights):
        desk.forget()
        held = {"north": {}, "south": {}}
        for night, (source, start, cases) in enumerate(nights):
            today = {id if by_case else (night, id): (area, max(day, start)) for id, (area, day) in cases.items()}
            rows = [{"case_id": id, "area": area, "date": town.day(day)} for id, (area, day) in today.items()]
            rows = rows if by_case else [{"area": each["area"], "date": each["date"]} for each in rows]
            before = held[source]
            after = held[source] = {id: cell for id, cell in before.items() if cell[1] < start} | today
            if by_case:
                changed = sum(before[id] != after[id] for id in before.keys() & after.keys())
                right = len(after.keys() - before.keys()), changed, len(before.keys() - after.keys())
            else:
                old, new = Counter(before.values()), Counter(after.values())
                right = (new - old).total(), 0, (old - new).total()

            options = {"source": source, "start": start, "end": 5, "confirmed": True}
            assert numbers(sync(desk, rows, dry_run=True, **options)) == right
            assert numbers(sync(desk, rows, **options)) == right
            everything = [(area, town.day(day)) for each in held.values() for area, day in each.values()]
            assert desk.cases() == Counter(everything)
            version = desk.state.version
            assert (numbers(sync(desk, rows, **options)), desk.state.version) == ((0, 0, 0), version)
        by_source = dict(desk.query("SELECT source, sum(cases) FROM source_cells GROUP BY source"))
        assert by_source == {source: len(each) for source, each in held.items() if each}

    check()


def test_a_sliding_window_adds_moves_and_withdraws_and_older_dates_stay(desk):
    assert numbers(sync(desk, line_list(range(10)))) == (40, 0, 0)
    today = line_list(range(4, 11))
    today[5]["area"], today[9]["date"] = "15", town.day(8)
    del today[12]
    assert (numbers(balance := sync(desk, today)), balance.warnings) == ((4, 2, 1), ())
    assert desk.cases() == cells(line_list(range(4)), today)


def test_a_window_that_opens_in_midweek_leaves_the_earlier_days_of_that_week(desk):
    desk.tables["streams.fever"]["period"] = "week"
    desk.reload()
    for columns in (["case_id", "area", "date"], ["area", "date"]):
        desk.forget()
        for days, right in ((range(20), 80), (range(6, 21), 4)):
            assert numbers(sync(desk, [{key: each[key] for key in columns} for each in line_list(days)])) == (
                right,
                0,
                0,
            )


def test_nothing_counts_until_the_last_part_and_a_second_sending_mends_a_first_that_was_cut(desk, monkeypatch):
    monkeypatch.setattr(exports, "_PART_BYTES", 200)
    first, second = (parts(desk, line_list(range(10))) for _ in range(2))
    assert desk.post(first[:-1]).accepted == len(first) - 1 > 2
    desk.post([*second[:0:-1], second[1]])
    assert (desk.state.version, desk.read(read_balance, second[0].export)) == (0, None)
    desk.post(second[:1])
    assert (desk.state.version, desk.cases()) == (1, cells(line_list(range(10))))

    sync(desk, line_list(range(11)))
    desk.post(second)  # as from a topic that is read again
    assert desk.state.total_cases == 44
    desk.write(retention.prune_records, time.time() + 8 * retention.DAY, 730, 10)
    assert desk.query("SELECT count(*) FROM export_parts") == [(0,)]


@pytest.mark.parametrize("order", ["area", "case_id", "date"])
@pytest.mark.parametrize("kept", [3, 30, 50])
def test_an_export_that_was_cut_short_is_refused_and_erases_nothing(desk, order, kept):
    rows = line_list(range(10), each=8)
    rows.sort(key=lambda each: each[order][::-1] if order == "case_id" else each[order])
    sync(desk, rows)
    refusal = sync(desk, rows[:kept]).refusal
    assert "may be cut short" in refusal
    assert desk.cases() == cells(rows)
    assert desk.read(rejections.totals, "fever") == {"export_refused": 1}
    assert sync(desk, rows[:kept], confirmed=True).withdrawn > 0


def test_the_head_of_an_export_is_refused_though_it_ends_with_a_day_but_other_days_can_be_sent_alone(desk):
    sync(desk, line_list(range(5, 15)))
    assert f"--end {town.day(9)}" in sync(desk, line_list(range(5, 10))).refusal
    assert numbers(sync(desk, line_list(range(5, 10)), end=9)) == (0, 0, 0)
    assert numbers(sync(desk, line_list(range(5)))) == (20, 0, 0)
    assert numbers(sync(desk, line_list(range(7, 10))[1:])) == (0, 0, 1)


def test_a_quarter_may_go_and_each_source_is_judged_alone(desk):
    north, south = line_list(range(4), 10, source="north"), line_list(range(4), 2, source="south")
    sync(desk, north + south)
    assert 'withdraw 3 of the 8 cases stored from source "south"' in sync(desk, north + south[:3] + south[6:]).refusal
    assert numbers(sync(desk, north + south[:3] + south[5:])) == (0, 0, 2)
    assert numbers(sync(desk, north)) == (0, 0, 0)  # a source that is absent has said nothing


def test_later_days_stay_with_a_warning_until_the_end_is_given(desk):
    sync(desk, line_list(range(10), 1))
    balance = sync(desk, line_list(range(9), 1))
    assert (numbers(balance), "give its last day with --end" in balance.warnings[0]) == ((0, 0, 0), True)
    assert numbers(sync(desk, line_list(range(9), 1), end=9)) == (0, 0, 1)


def test_a_case_dated_before_the_window_does_not_erase_the_days_between(desk):
    sync(desk, line_list(range(30)))
    today = [*line_list(range(5, 30)), {"case_id": "late", "area": "00", "date": town.day(2)}]
    balance = sync(desk, today)
    assert numbers(balance) == (1, 0, 0)
    assert f"give --start {town.day(2)}" in balance.warnings[0]
    assert numbers(sync(desk, today, start=2)) == (0, 0, 12)


def test_a_window_of_report_dates_keeps_the_cases_that_were_reported_before_it(desk):
    every = [each | {"reported": town.day(n // 4 + n % 4)} for n, each in enumerate(line_list(range(20)))]
    sync(desk, every)
    today = [each for each in every if each["reported"] >= town.day(8)]
    gone = today.pop(20)
    assert numbers(sync(desk, today)) == (0, 0, 1)
    assert desk.cases() == cells(every) - cells([gone])


@pytest.mark.parametrize("mode", ["once", "total"])
def test_it_takes_over_from_a_file_that_was_sent_in_another_mode(desk, mode):
    sent = share(desk, line_list(range(10)))
    desk.post([message for _, message in FileReports(sent, sent.rows, mode, None)])
    desk.post([town.report("00", 6, 7, id="live", source="laboratory")])
    assert numbers(sync(desk, line_list(range(5, 11)))) == (4, 0, 0)
    assert desk.cases() == cells(line_list(range(11))) + Counter({("00", town.day(6)): 7})


def test_reports_that_simply_add_cannot_be_replaced_and_that_is_told(desk):
    desk.post([town.report("00", 1, 3)])
    assert "3 cases came from the same source in reports that simply add" in sync(desk, line_list(range(3))).warnings[0]
    desk.post([town.report("00", 1, -3)])
    assert sync(desk, line_list(range(3))).warnings == ()


def test_a_case_whose_disease_changes_leaves_a_stream_that_then_has_no_row(desk):
    desk.tables["streams.fever"]["reading"] = {"where": ["disease=measles"]}
    desk.reload()
    rows = line_list(range(5), disease="influenza")
    assert numbers(sync(desk, [*rows[:-1], rows[-1] | {"disease": "measles"}])) == (1, 0, 0)
    assert numbers(sync(desk, rows)) == (0, 0, 1)
    sync(desk, [each | {"disease": "measles"} if n % 3 == 0 else each for n, each in enumerate(rows)])
    assert "withdraw 7 of the 7" in sync(desk, rows).refusal
    assert numbers(sync(desk, rows, confirmed=True)) == (0, 0, 7)
    first = town.START.toordinal()
    assert desk.read(reported_span, "fever") == (first, first + 4)
    version = desk.state.version
    sync(desk, line_list(range(2, 7), disease="influenza"))
    assert (desk.read(reported_span, "fever"), desk.state.version) == ((first, first + 6), version + 1)


def test_a_count_that_becomes_hidden_stays_as_it_was(desk):
    rows = [{"area": area, "date": town.day(n), "count": 6} for n in range(3) for area in town.AREAS[:3]]
    sync(desk, rows)
    rows[4]["count"], rows[5]["count"] = "<5", 8
    assert (numbers(sync(desk, rows, hidden="skip")), desk.state.total_cases) == ((2, 0, 0), 56)


def test_the_first_of_a_window_of_running_totals_is_not_one_days_cases(desk):
    def totals(days):
        return [{"area": area, "date": town.day(n), "count": 3 * (n + 1)} for n in days for area in town.AREAS[:2]]

    sync(desk, totals(range(6)), cumulative=True)
    assert numbers(sync(desk, totals(range(3, 8)), cumulative=True)) == (12, 0, 0)
    assert set(desk.cases().values()) == {3}


def test_a_repeated_case_id_is_refused_and_either_way_on_works(desk):
    rows = line_list(range(2))
    rows.append(rows[0] | {"area": "15"})
    with pytest.raises(
        InputError, match=r"line 10: its case_id is also on line 2.*--columns id=NAME.*--columns case_id="
    ):
        sync(desk, rows)
    assert numbers(sync(desk, rows, columns={"id": "case_id"})) == (8, 0, 0)
    assert numbers(sync(desk, rows, columns={"case_id": ""})) == (1, 0, 0)
    assert desk.cases() == cells(rows)


def test_each_row_is_checked_by_the_sender_and_again_by_the_service(desk, tmp_path):
    with pytest.raises(InputError, match=r"line 6: .* is in the future"):
        sync(desk, [*line_list([0]), {"case_id": "x", "area": "00", "date": "2099-01-01"}])
    sent = parts(desk, line_list(range(4)))
    town.write_map(tmp_path, town.AREAS[1:])
    desk.reload()
    assert 'map has no area "00"' in desk.post(sent).rejected[0].detail
    damaged = msgspec.structs.replace(sent[0], export="0" * 32, data=sent[0].data[:-40])
    assert "damaged" in desk.post([damaged]).rejected[0].detail
    assert desk.state.total_cases == 0


@pytest.mark.parametrize("by_case", [True, False], ids=["by case", "by cell"])
def test_a_window_that_opens_partway_through_a_day_erases_nothing_of_it(desk, by_case):
    rows = [each if by_case else {"area": each["area"], "date": each["date"]} for each in line_list(range(10), 8)]
    sync(desk, rows)
    balance = sync(desk, rows[38:])
    assert (numbers(balance), desk.cases()) == ((0, 0, 0), cells(rows))
    assert f"give --start {town.day(4)}" in balance.warnings[0]
    assert numbers(sync(desk, rows[38:], start=4)) == (0, 0, 6)


def test_counts_by_cell_from_a_window_of_report_dates_lose_no_earlier_case(desk):
    every = [{"area": "00", "date": town.day(n // 4), "reported": town.day(n // 4 + n % 4)} for n in range(80)]
    sync(desk, every)
    balance = sync(desk, [each for each in every if each["reported"] >= town.day(8)])
    assert (numbers(balance), "kept 6 stored cases" in balance.warnings[0]) == ((0, 0, 0), True)


def test_cases_with_no_name_may_all_move_to_another_area(desk):
    for area in ("00", "01"):
        balance = sync(desk, [{"area": area, "date": town.day(n)} for n in range(4)])
    assert numbers(balance) == (4, 0, 4)


def test_row_numbers_in_place_of_ids_are_refused(desk):
    def numbered(days):
        return [{"id": n, "area": each["area"], "date": each["date"]} for n, each in enumerate(line_list(days))]

    sync(desk, numbered(range(10)))
    assert "--columns id=,case_id=" in sync(desk, numbered(range(1, 11))).refusal
    assert numbers(sync(desk, numbered(range(1, 11)), columns={"id": "", "case_id": ""})) == (4, 0, 0)
    assert desk.cases() == cells(line_list(range(11)))


@pytest.mark.parametrize(("old", "new", "advice"), [(None, "north", "without a source"), ("north", None, '"north"')])
def test_a_history_is_not_counted_again_under_another_source(desk, old, new, advice):
    sync(desk, line_list(range(10)), source=old)
    assert advice in sync(desk, line_list(range(3, 11)), source=new).refusal
    assert numbers(sync(desk, line_list(range(3, 11)), source=old)) == (4, 0, 0)


def test_a_source_that_seems_renamed_is_told_and_its_old_name_can_be_emptied(desk):
    sync(desk, line_list(range(10)), source="north")
    assert 'repeats the counts of source "north"' in sync(desk, line_list(range(10)), source="North").warnings[0]
    sync(desk, [{"area": "00", "date": town.day(0), "count": 0}], source="north", start=0, end=9, confirmed=True)
    assert desk.cases() == cells(line_list(range(10)))


def test_an_id_is_the_same_in_an_export_and_in_a_message_and_replaces_reaches_older_days(desk):
    rows = [{"id": each.pop("case_id"), "replaces": ""} | each for each in line_list(range(6))]
    sync(desk, rows)
    desk.post([town.report("15", 5, id="K5-0", revision=1), town.report("15", 0, id="new", replaces="K0-0")])
    assert desk.state.total_cases == 24
    today = [*rows[12:], {"id": "again", "replaces": "K1-0", "area": "14", "date": town.day(5)}]
    assert numbers(sync(desk, today)) == (1, 1, 1)
    assert numbers(sync(desk, today)) == (0, 0, 0)
    assert desk.cases() == cells(rows[1:4], rows[5:12], today, [town.report("15", 0)])


@pytest.mark.parametrize("label", [0, 6], ids=["first day", "last day"])
@pytest.mark.parametrize("mode", ["once", "total", "sync"])
def test_counts_of_whole_weeks_and_lists_of_cases_replace_each_other(desk, label, mode):
    desk.tables["streams.fever"]["period"] = "week"
    desk.reload()
    cases = [each | {"area": "00"} for each in line_list(range(3, 31), 2)]  # four weeks from a Monday
    weeks = [{"area": "00", "date": town.day(3 + 7 * n + label), "count": 14} for n in range(4)]
    if mode == "sync":
        sync(desk, weeks)
    else:
        sent = share(desk, weeks)
        desk.post([message for _, message in FileReports(sent, sent.rows, mode, None)])
    right = desk.cases()
    balance = sync(desk, cases[20:])
    assert (numbers(balance), desk.cases(), "that week keeps" in balance.warnings[0]) == ((0, 0, 0), right, True)
    assert (numbers(sync(desk, cases)), desk.cases()) == ((0, 0, 0), right)
    assert (numbers(sync(desk, weeks[1:])), desk.cases()) == ((0, 0, 0), right)


def test_a_part_that_the_store_could_not_hold_is_rejected(desk, store_url):
    [part] = parts(desk, line_list([0]))
    receipt = desk.post([msgspec.structs.replace(part, stream=name) for name in ("fever\0", "rash")])
    assert [each.reason for each in receipt.rejected] == ["invalid", "export_refused"]


def test_no_case_id_leaves_the_sender(desk):
    export = exports.from_parts(b"".join(each.data for each in parts(desk, line_list([7]))))
    assert (len(export.entries), b"K7-" in msgspec.msgpack.encode(export)) == (4, False)
