"""What to tell a reader about a trial of models: what was replayed, and how each did."""

from episcan.daemon.render.summaries import Section
from episcan.daemon.trial.candidates import Verdict
from episcan.daemon.trial.choice import keeps_promise
from episcan.engine.errors import plural
from episcan.engine.wording import decimals


def trial_section(verdict: Verdict) -> Section:
    """One row a model."""
    course, scores = verdict.plan.course, verdict.scores.values()
    final, watched = course.past.final, len(course.watched)
    period, years = final.period, watched / final.period.per_year
    columns = {
        "Model": list(verdict.scores),
        "Signals a year": [f"{each.signals / years:,.1f}" for each in scores],
        "Allowed": [f"{each.allowed / years:.2g}" for each in scores],
        "In alarm": [f"{each.in_alarm:.0%}" for each in scores],
        "Promise": ["kept" if keeps_promise(each) else "broken" for each in scores],
        "Outbreaks found": [f"{each.found:.0%} of {len(each.delays)}" for each in scores],
        f"{period.noun.title()}s to find": [decimals(each.delay, 1) for each in scores],
    }
    notes = ["Any real outbreaks of that time count among the signals."] if scores else []
    notes += [f"{name} refused the data: {message}" for name, message in verdict.refusals.items()]
    if verdict.plan.left_out:
        notes.append(f"Left out, to save time: {'; '.join(verdict.plan.left_out)}.")
    title = f"A trial on the {plural(watched, period.noun)} up to {final.end}, as they are and with outbreaks added"
    return Section(title, columns, notes, ("Model", "Promise"))
