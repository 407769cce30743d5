"""What a list of report messages comes to, worked out at the end instead of as they arrive."""

from collections import Counter


def surely_before(report, other):
    """By `reported`, which is ISO text in one time zone. A bare date may be any time of its day."""
    mine, theirs = report.get("reported"), other.get("reported")
    shared = min(len(mine or ""), len(theirs or ""))
    return bool(shared) and mine[:shared] < theirs[:shared]


def winner(rivals):
    """The last of the highest revision that was not surely reported before another of it."""
    top = [each for each in rivals if each.get("revision", 0) == max(other.get("revision", 0) for other in rivals)]
    return [each for each in top if not any(surely_before(each, other) for other in top)][-1]


def in_force(reports):
    """Those that add, and the winner for each source's total and for each id that no other report replaces."""
    adding, rivals = [], {}
    replaced = {
        str(each["replaces"])
        for each in reports
        if str(each.get("replaces")) != str(each.get("id")) and each.get("replaces") is not None
    }
    for each in reports:
        if each.get("mode") == "total":
            key = ("total", each.get("source"), each["area"], each["date"], str(each.get("strata")))
        elif each.get("id") is None:
            adding.append(each)
            continue
        elif (key := ("id", str(each["id"])))[1] in replaced:
            continue
        rivals.setdefault((each["stream"], key), []).append(each)
    return adding + [winner(found) for found in rivals.values()]


def sums(reports, by=lambda each: (each["area"], each["date"]), field="count"):
    """The sums that are not zero."""
    found = Counter()
    for each in in_force(reports):
        found[by(each)] += each.get(field, int(field == "count"))
    return {key: value for key, value in found.items() if value}


def by_source(reports):
    """The cases of each date, area and named source that has a report in force, zeros included."""
    found = {}
    for each in in_force(reports):
        if each.get("source"):
            key = each["date"], each["area"], each["source"]
            found[key] = found.get(key, 0) + each.get("count", 1)
    return found


def listed(counts, areas):
    """`Counts.sources` in the form of `by_source`."""
    if (rows := counts.sources) is None:
        return {}
    return {
        (counts.period.first_day(int(period)).isoformat(), areas[area], rows.names[source]): cases
        for source, period, area, cases in zip(rows.source, rows.period, rows.area, rows.cases, strict=True)
    }
