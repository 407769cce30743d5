"""What to tell a reader about an evaluation."""

from collections.abc import Mapping

from episcan.daemon.render.summaries import Section, Summary
from episcan.engine.errors import plural
from episcan.engine.evaluate.evaluation import Evaluation, Trial
from episcan.engine.evaluate.measures import F_BANDS, Estimate
from episcan.engine.wording import decimals

_ALARMS = {
    "early": "Left out, as a false alarm came just before",
    "power": "Power: an alarm within the duration",
    "located": "Power, counting only a cluster that touches the outbreak",
    "delay": "Mean delay in periods (TMA)",
    "sensitivity": "Sensitivity by area (SSC)",
    "ppv": "Positive predictive value by area (VPP)",
    "sensitivity_population": "Sensitivity by population",
    "ppv_population": "Positive predictive value by population",
}
_OUTLINES = {
    "onset_covered": "The onset range holds the true start",
    "onset_width": "Periods in the onset range",
    **{
        f"{prefix}{name}": f"{function}, its highest 5%: {label}"
        for prefix, function in (("f_", "F"), ("f_weighted_", "Weighted F"))
        for name, label in (("sensitivity", "SSC"), ("ppv", "VPP"), ("delay", "TMA"))
    },
    **{
        f"f_from_{low}": f"In the outbreak, of areas with F from {low} to {high}"
        for low, high in zip(F_BANDS, (*F_BANDS[1:], 1.0), strict=True)
    },
}


def of_evaluation(title: str, trial: Trial, found: Evaluation) -> Summary:
    """False alarms, then outbreaks, then the outlines of those that were found."""
    design, noun, background = trial.design, trial.period.noun, found.background
    lines = [
        f"{plural(len(trial.map), 'area')}, {background.cases:,.4g} cases a {noun}, "
        f"dispersion {background.dispersion:.2g}"
    ]
    sections = []
    if design.quiet_periods:
        sections.append(_false_alarms(trial, found))
    if design.runs:
        size = len(design.outbreak) or min(design.outbreak_size, len(trial.map))
        what = f"Outbreaks: {design.pattern}, risk {found.risk:.3g}, {plural(size, 'area')}"
        note = "The delay is 0 for an alarm in the first period. It and the rows under it count the outbreaks found."
        sections.append(_table(f"{what}, {plural(design.duration, noun)}", _ALARMS, found.measures, note))
    if any(found.measures[name].runs for name in _OUTLINES):
        sections.append(_table("Outline at the first alarm", _OUTLINES, found.measures))
    return Summary(title, lines, sections)


def _false_alarms(trial: Trial, found: Evaluation) -> Section:
    noun, alarms, periods = trial.period.noun, found.false_alarms, found.quiet_periods
    yearly = trial.period.per_year / periods
    rows = {"arl0": found.arl0, "yearly": Estimate(alarms * yearly, alarms**0.5 * yearly or None, alarms)}
    labels = {"arl0": f"Mean {noun}s to a false alarm (ARL0)", "yearly": "False alarms a year"}
    note = f"{plural(alarms, 'false alarm')} in {plural(periods, noun)} with no outbreak."
    if not alarms:
        note += f" So ARL0 is over {periods / 3:,.0f}, with 95% confidence."
    return _table("False alarms", labels, rows, note)


def _table(title: str, labels: Mapping[str, str], estimates: Mapping[str, Estimate], *notes: str) -> Section:
    def figure(value: float | None) -> str:
        return decimals(value, 1 if value and value >= 10 else 3)

    columns = {
        "Measure": list(labels.values()),
        "Estimate": [figure(estimates[name].mean) for name in labels],
        "Std. error": [figure(estimates[name].standard_error) for name in labels],
        "Runs": [f"{estimates[name].runs:,}" for name in labels],
    }
    return Section(title, columns, notes, ("Measure",))
