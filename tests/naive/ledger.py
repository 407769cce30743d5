"""What a list of report messages comes to, worked out at the end instead of as they arrive."""

from collections import Counter


def in_force(reports):
    """Those that add, and the winner for each id and each source's total: the highest revision, then the last."""
    adding, rivals = [], {}
    for order, each in enumerate(reports):
        if each.get("mode") == "total":
            key = ("total", each.get("source"), each["area"], each["date"], str(each.get("strata")))
        elif "id" in each:
            key = ("id", str(each["id"]))
        else:
            adding.append(each)
            continue
        rivals.setdefault((each["stream"], key), []).append((each.get("revision", 0), order, each))
    return adding + [max(found)[2] for found in rivals.values()]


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
