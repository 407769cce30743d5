"""The models that some data can serve, and the trial among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from episcan.connectors.files import Dataset
from episcan.daemon.trial.choice import Choice, choose
from episcan.daemon.trial.plan import Plan
from episcan.daemon.trial.score import Score, score
from episcan.engine import models
from episcan.engine.errors import InputError
from episcan.engine.plugins import Plugins
from episcan.engine.replicates import Progress
from episcan.engine.settings import Settings


@dataclass(frozen=True)
class Verdict:
    """What a trial showed. `refusals` has the message of each model that could not take the data."""

    plan: Plan
    scores: Mapping[str, Score]
    refusals: Mapping[str, str]
    choice: Choice


def with_model(settings: Settings, model: str, dataset: Dataset) -> Settings:
    """The settings with that model. Raises `InputError` if it does not suit them, or the files lack what it needs."""
    settings = replace(settings, model=model)
    needs = models.load(model).needs
    if needs == "population" and dataset.census is None and dataset.map.population is None:
        raise InputError(f'model "{model}" needs a population column in the areas, or --population')
    if needs == "controls" and dataset.rows.controls is None:
        raise InputError(f'model "{model}" needs a controls column in the counts')
    return settings


def candidates(settings: Settings, history: int, dataset: Dataset) -> list[str]:
    """The models that suit the settings and the files. The first is the one to write without a trial."""
    has_past = settings.search == "prospective" and (settings.max_window or 0) < history
    suited, refusals = [], []
    for name in sorted(Plugins(models.__name__), key=_preference):
        if models.load(name).learns_baseline and not has_past and dataset.rows.expected is None:
            continue
        try:
            suited.append(with_model(settings, name, dataset).model)
        except InputError as error:
            refusals.append(str(error))
    if not suited:
        raise InputError(f"no model suits these files and flags: {'; '.join(refusals)}")
    return suited


def _preference(name: str) -> tuple[bool, bool, bool]:
    """Controls are gathered for the model that takes them. Without any, a learnt baseline is safest on real counts."""
    model = models.load(name)
    return model.needs != "controls", not model.learns_baseline, model.needs is None


def try_models(plan: Plan, names: Sequence[str], progress: Progress | None = None) -> Verdict:
    """Score each of the `candidates`, and choose."""
    scan = plan.analysis.scan
    analyses = {name: plan.analysis.model_copy(update={"scan": replace(scan, model=name)}) for name in names}
    scores, refusals = score(plan.course, analyses, scan.threads, progress)
    safe = next((name for name in scores if models.load(name).learns_baseline), None)
    choice = choose(scores, safe) if scores else Choice(names[0], "every model refused the data, so mend them first")
    return Verdict(plan, scores, refusals, choice)
