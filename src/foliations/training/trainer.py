"""Chooses and fits each foliation in turn."""

from typing import Any

from lightning import Callback

from foliations.model.description import Plan, Training
from foliations.solver.plan import requests
from foliations.training.checkpoints import fingerprint, stored_identities
from foliations.training.datamodule import DecayDataModule
from foliations.training.model_choice import Selector
from foliations.training.module import FoliationModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner


def train_foliations(
    data: DecayDataModule, runner: Runner, callback: Callback, progress: bool
) -> list[Training]:
    """Choose and fit every foliation. With a folder, each also gets a validation score."""
    prepared, settings, notes, folder = data.prepared, data.settings, data.notes, runner.folder
    origin = fingerprint(prepared, settings) if folder else {}
    stored = stored_identities(folder / "checkpoints", origin, notes) if folder else {}
    selectors = [Selector(request, prepared, settings) for request in requests(settings, prepared)]
    trainings, reasons = [], []
    with ProgressBar(len(selectors), progress) as bar:
        while selectors:
            selector = selectors.pop(0)  # its features are freed with it
            label = selector.simplest.label
            name, resumed = label.replace("_", " "), label in stored
            if resumed:
                identity = stored[label]
            else:
                bar.choosing(name)
                identity = origin | _choose(selector, scored=folder is not None)
            bar.fitting(name, resumed)
            module = FoliationModule(selector, Plan(**identity["plan"]), identity)
            runner.fit(module, data, bar, [callback])
            fit = module.fit
            score = fit.progress.best_score if len(prepared.validation) else identity["score"]
            status, length = fit.progress.status, fit.segment_length
            trainings.append(Training(fit.plan, status, length, module.history, score))
            reasons.append(f"{name}: {fit.plan.describe()}{identity['reason']}")
            if warning := identity.get("warning"):
                notes.warn(warning)
            if length < fit.plan.segments[-1]:
                notes.remark(
                    f"The model of {name} could not follow segments of {fit.plan.segments[-1]} "
                    f"steps, so it was fitted to segments of {length}."
                )
            bar.finished()
    notes.choose("foliations", [t.plan.as_setting() for t in trainings], "; ".join(reasons))
    return trainings


def _choose(selector: Selector, scored: bool) -> dict[str, Any]:
    """The automatic choices, in the plain form in which a checkpoint keeps them."""
    plan, reason = selector.choose()
    needs_own_fit = scored and not len(selector.prepared.validation)
    return {
        "plan": plan.as_setting(),
        "reason": reason and f" ({reason})",
        "warning": selector.memory_warning,
        "score": float(selector.score(plan)) if needs_own_fit else None,
    }
