"""Choosing the map, the orders and the ridge on validation data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import Trajectories
from foliations.model.description import Plan
from foliations.settings.schema import FoliationSettings, Settings
from foliations.solver.embedded import HELD_OUT_EVERY
from foliations.solver.encoder_fit import RICHER_MODEL
from foliations.solver.features import Features
from foliations.solver.fit import Fit
from foliations.solver.plan import complete
from foliations.solver.segments import while_audible
from foliations.solver.start import starting_foliation, terms_of
from foliations.support.forks import available_cores
from foliations.training.resources import estimate, memory_limit, memory_warning, require_memory
from foliations.training.trials import Trial, judge, split, thinned

_OTHER_RIDGE = 0.9  # the share to which a weaker ridge must cut the validation error
_HIGHEST_ORDER = 7
_RIDGES, _RIDGE_FACTOR = (1e-12, 1e-2), 100
_FIRST_RIDGE = 1e-5  # at most: a large error calls for large terms
_UNTRIED_RIDGE = 1e-8  # for exact data in fits too large to repeat, whose many terms are each small
_MOST_OPERATIONS = 3e11  # of one candidate, so that choosing stays a matter of seconds


def _with_ridge(plan: Plan, factor: float) -> Plan | None:
    ridge = float(f"{plan.ridge * factor:.0e}")
    return replace(plan, ridge=ridge) if _RIDGES[0] <= ridge <= _RIDGES[1] else None


class Selector:
    """Fits candidates for one foliation, and remembers their validation errors."""

    def __init__(self, request: FoliationSettings, prepared: Prepared, settings: Settings) -> None:
        self.request, self.prepared, self.settings = request, prepared, settings
        self.simplest = complete(request, prepared, settings)
        self._columns = prepared.columns(self.simplest.modes)
        self._threads = settings.training.threads or available_cores()
        self._limit = memory_limit(settings.training.memory_gb)
        require_memory(self.simplest, estimate(self.simplest, prepared, self._threads), self._limit)
        self._trials: dict[str, Trial] = {}
        self._features: Features | None = None
        self._features_key: object = None
        self.memory_warning: str | None = None  # set if the memory limit has narrowed the choice

    def final_fit(self, plan: Plan) -> Fit:
        """A fit to all the training records."""
        return self._fit(plan, "all", self._audible(self.prepared.train), self.prepared.validation)

    def features_of(self, plan: Plan, train: Trajectories) -> Features:
        """What `final_fit` would make of other training data."""
        return self._make_features(plan, self._audible(train))

    def _make_features(self, plan: Plan, train: Trajectories) -> Features:
        terms = terms_of(plan, self.prepared, self.settings.seed)
        spare = self._limit - estimate(plan, self.prepared, self._threads).peak_bytes
        return Features(terms, train.focused(self._columns, plan.focus), spare)

    def _audible(self, data: Trajectories) -> Trajectories:
        return while_audible(data, self._columns, self.prepared)

    def _fit(self, plan: Plan, name: str, train: Trajectories, validation: Trajectories) -> Fit:
        key = name, plan.encoder, plan.encoder_order, plan.rank
        if self._features is None or key != self._features_key:
            self._features = None  # frees the old ones first
            self._features, self._features_key = self._make_features(plan, train), key
        start = starting_foliation(plan, self.prepared, self._features.terms)
        basis, training = self.prepared.basis, self.settings.training
        return Fit(plan, start, self._features, self._audible(validation), basis, training)

    def score(self, plan: Plan) -> float:
        """The plan's error on trajectories that its fit has not seen."""
        return self._trial(plan).error

    def _trial(self, plan: Plan) -> Trial:
        if repr(plan) not in self._trials:
            if len(self.prepared.validation):
                fit = self.final_fit(plan)
            else:
                parts = split(self._audible(self.prepared.train), self._columns)
                for_ridge = None not in (self.request.encoder_order, self.request.map_order)
                thin = (thinned(part, plan.segments[-1], for_ridge) for part in parts)
                fit = self._fit(plan, "part", *thin)
            # Every candidate is judged at the same length, even one that trained on less.
            segments = fit.validation.segmented(plan.segments[-1])
            self._trials[repr(plan)] = (
                judge(fit.run(), segments, self.prepared) if segments else Trial()
            )
        return self._trials[repr(plan)]

    def choose(self) -> tuple[Plan, str]:
        """The plan, and the reason for it; no reason if nothing was open."""
        best = self._best_ridge(self.simplest)
        while True:
            richer = (self._if_better(plan, best) for plan in self._richer(best))
            winner = next((plan for plan in richer if plan is not None), None)
            if winner is None:
                break
            best = winner
        if not self._trials:
            return best, ""
        if not math.isfinite(self.score(best)):
            return best, "too few samples to compare models"
        verdict = f"no clearly better one among {len(self._trials)}"
        if self.memory_warning:
            verdict = "richer ones did not fit in memory"
        return best, f"validation error {self.score(best):.2g}, {verdict}"

    def _if_better(self, plan: Plan, best: Plan) -> Plan | None:
        simpler = self._trial(best)
        if simpler.noise > RICHER_MODEL * simpler.error:
            return None
        cost = estimate(plan, self.prepared, self._threads)
        if cost.peak_bytes > self._limit:
            self.memory_warning = self.memory_warning or memory_warning(plan, cost, self._limit)
            return None
        has_new_terms = plan.encoder_order > best.encoder_order
        if has_new_terms and self.request.ridge is None:
            # A ridge is the error's variance over the coefficients', and the new terms should
            # remove most of that error.
            ridge = min(simpler.error**2 * (1e-2 if simpler.noise else 1e-3), _FIRST_RIDGE)
            plan = replace(plan, ridge=float(10 ** np.round(np.log10(np.clip(ridge, *_RIDGES)))))
        if has_new_terms and self.score(plan) > simpler.error:
            plan = self._stronger_ridge(plan)  # it has overfitted
        # A spline holds every polynomial backbone, so losing to one is mostly a matter of chance.
        share = RICHER_MODEL ** (2 if best.map == "spline" != plan.map else 1)
        if not self._trial(plan).beats(simpler, share):
            return None
        return self._best_ridge(plan) if has_new_terms else plan

    def _best_ridge(self, plan: Plan) -> Plan:
        """The strongest ridge whose validation error is not clearly above another's."""
        if self.request.ridge is not None or plan.encoder_order == 1:
            return plan
        if estimate(plan, self.prepared, self._threads).operations > _MOST_OPERATIONS:
            return plan if self.prepared.noise_floor.any() else replace(plan, ridge=_UNTRIED_RIDGE)
        if (stronger := self._stronger_ridge(plan)) != plan:
            return stronger
        while (weaker := _with_ridge(plan, 1 / _RIDGE_FACTOR)) and self._is_worse(plan, weaker):
            plan = weaker
        return plan

    def _stronger_ridge(self, plan: Plan) -> Plan:
        """Terms that validation data cannot vouch for only bend the backbone."""
        best = plan
        while self.request.ridge is None and (stronger := _with_ridge(plan, _RIDGE_FACTOR)):
            if self._is_worse(stronger, best):
                break
            plan, best = stronger, min(stronger, best, key=self.score)
        return plan

    def _is_worse(self, plan: Plan, other: Plan) -> bool:
        return _OTHER_RIDGE * self.score(plan) > self.score(other)

    @property
    def _can_judge_encoders(self) -> bool:
        """Within a record all modes decay together, so parts of it cannot tell a term in another
        mode's amplitude from one in this mode's. Such a term would bend the backbone unseen."""
        prepared = self.prepared
        has_records = len(prepared.validation) or len(prepared.train.spans) >= HELD_OUT_EVERY
        return bool(has_records) or prepared.dimension == len(self._columns)

    def _richer(self, best: Plan) -> list[Plan]:
        """The affordable plans one notch up in what the user left open, likeliest first."""
        request = self.request
        notches: list[dict[str, Any]] = []
        encoder: dict[str, Any] = {"encoder_order": best.encoder_order + 2}
        conjugate_map = {"map": "polynomial", "map_order": best.map_order + 2}
        if best.map == "spline":
            conjugate_map["map_order"] = max(best.encoder_order, 5)
        map_is_open = request.map_order is None and request.map in (None, "polynomial")
        encoder_is_open = request.encoder_order is None and self._can_judge_encoders
        if encoder_is_open and map_is_open and best.map == "polynomial":
            notches.append(encoder | conjugate_map if best.encoder_order > 1 else encoder)
        if encoder_is_open:
            notches.append(encoder)
        if map_is_open:
            notches.append(conjugate_map)
        is_driven = self.prepared.basis.drives.size > 0
        if (
            is_driven
            and best.autonomous
            and request.autonomous is None
            and best.encoder != "reducible"
        ):
            notches.append({"autonomous": False})
        present = replace(
            request,
            autonomous=best.autonomous if is_driven else request.autonomous,
            encoder_order=best.encoder_order,
            ridge=best.ridge,
            map=best.map,
            map_order=best.map_order,
        )
        plans = [complete(replace(present, **n), self.prepared, self.settings) for n in notches]
        return [plan for plan in plans if self._is_affordable(plan)]

    def _is_affordable(self, plan: Plan) -> bool:
        return (
            max(plan.map_order, plan.encoder_order) <= _HIGHEST_ORDER
            and estimate(plan, self.prepared, self._threads).operations <= _MOST_OPERATIONS
        )
