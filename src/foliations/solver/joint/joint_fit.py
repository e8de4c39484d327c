"""The joint fit once its modes are known: steps and reviews to convergence, and its model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.model.joint.departure import departures
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors, mode_errors
from foliations.settings.schema import Settings
from foliations.solver.fit import Status
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate
from foliations.solver.joint.evidence.error_bars import spreads
from foliations.solver.joint.evidence.review import review, was_productive
from foliations.solver.joint.search.mode_choice import choose_modes
from foliations.solver.joint.search.rounds import Search, first_estimate
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.workers import in_parallel

_REVIEWS = 3
_WORTH_A_REVIEW = 0.95  # the share of the loss that the last one left
_STEADY = 2.0  # the factor within which the level of coloured noise varies over a record
_START = 128  # samples, whose misfit a prediction's initial state has to allow for


@dataclass(frozen=True)
class Progress:
    """All that the fit needs to go on exactly."""

    estimate: Estimate
    kept: list[int]  # the estimate's modes that the model has, by rising frequency
    candidates: tuple[Candidate, ...]
    status: Status = "running"
    steps: int = 0
    reviews: int = 0
    is_due: bool = True  # for a review
    reviewed_loss: float = 0.0  # the loss before the last review's step


def find_modes(
    signals: Signals, settings: Settings, notes: Notes, on_round: Callable[[int], None]
) -> Progress:
    """Search the records. `on_round` hears how many oscillations have been found."""
    start = first_estimate(
        signals.each, signals.noise_floor / signals.scale, signals.basis.size - 1
    )
    search = Search(signals.each, start)
    search.run(on_round)
    kept, candidates = choose_modes(search, signals, settings.data, notes)
    assert search.solver is not None
    return Progress(search.solver.estimate, kept, candidates, is_due=not search.is_settled)


class JointFit:
    """Drives the solver. A review is followed by steps until they gain next to nothing."""

    def __init__(self, signals: Signals, progress: Progress, settings: Settings) -> None:
        self.signals, self.progress, self._settings = signals, progress, settings.training
        self.solver = JointSolver(signals.each, progress.estimate)

    @property
    def finished(self) -> bool:
        """Whether a stopping rule has applied."""
        return self.progress.status != "running"

    def advance(self, step: Callable[[], object]) -> None:
        """Take one step through `step`, after a review if one is due."""
        progress, solver = self.progress, self.solver
        if progress.is_due:
            progress = replace(progress, reviewed_loss=review(solver), reviews=progress.reviews + 1)
        before = solver.group["value"]
        step()
        # This much moves each unknown by about a third of its standard error.
        enough = 1 + 0.1 * solver.estimate.determined.sum()
        # Many small gains in a row are a crawl along a valley that the backbones hardly feel.
        tolerance = self._settings.tolerance * (1 + progress.steps)
        is_settled = solver.gain < enough or solver.group["value"] > (1 - tolerance) * before
        is_due = 0 < progress.reviews < _REVIEWS
        is_due = is_due and was_productive(solver, progress.reviewed_loss, _WORTH_A_REVIEW)
        status: Status = "running"
        if is_settled and not is_due:
            status = "converged"
        elif progress.steps + 1 >= self._settings.max_steps:
            status = "max_steps"
        self.progress = replace(
            progress,
            estimate=solver.estimate,
            status=status,
            steps=progress.steps + 1,
            is_due=is_settled,
        )

    def stop(self) -> None:
        """Finish at the present step."""
        self.progress = replace(self.progress, status="stopped")

    def restore(self, progress: Progress) -> None:
        """Go on from there."""
        self.progress = progress
        self.solver.restart(progress.estimate)

    def paths(self) -> list[Trajectory]:
        """The kept modes' trajectories in each training record."""
        own = [2 * mode + part for mode in self.progress.kept for part in (0, 1)]
        paths = [run.path for run in self.solver.runs]
        return [Trajectory(path.times, path.states[:, own], path.rates[:, own]) for path in paths]

    def residuals(self) -> list[Array]:
        """Of each training record (sample, channel), in the user's units; 0 where not usable."""
        return [(run.residual * (run.roots > 0)).T * self.signals.scale for run in self.solver.runs]

    def errors(self, model: JointModel) -> list[ModeErrors]:
        """Each mode's errors on the training records."""
        pairs = zip(self.paths(), self.residuals(), strict=True)
        found = in_parallel(lambda pair: departures(model, *pair, 1.0), pairs)
        return mode_errors(model, list(found), self.signals.epsilon)

    def unexplained(self) -> float:
        """The share of the motion's energy that the residual has beyond its quietest level, in the
        channel where that is least."""
        left, total = 0.0, 1e-300
        for signal, run in zip(self.signals.each, self.solver.runs, strict=True):
            residual = run.residual * (run.roots > 0)
            powers = np.array([np.mean(part**2, axis=1) for part in np.array_split(residual, 4, 1)])
            left += len(signal) * (powers.mean(axis=0) - _STEADY * powers.min(axis=0))
            total += len(signal) * signal.values.var(axis=1)
        return float(np.min(left / total))

    def model(self, with_spreads: bool = False) -> JointModel:
        """The kept modes, in the user's units."""
        signals, estimate, runs = self.signals, self.solver.estimate, self.solver.runs
        kept, scale = self.progress.kept, signals.scale
        decoder = estimate.decoder.of_modes(kept)
        coefficients = decoder.coefficients * scale
        coefficients[0] += signals.offset + scale * estimate.trends[:, :, 0].mean(axis=0)
        squares, count = np.zeros(len(scale)), 0
        for run in runs:
            used = run.residual[:, :_START][:, run.roots[:_START] > 0]
            squares, count = squares + np.sum(used**2, axis=1), count + used.shape[1]
        found = spreads(estimate, signals.each, runs, kept) if with_spreads else []
        return JointModel(
            signals.dt,
            signals.stride,
            signals.basis,
            signals.nodes,
            estimate.flow.of_modes(kept),
            replace(decoder, coefficients=coefficients),
            np.repeat(np.exp(np.vstack([p.states[:, ::2] for p in self.paths()]).max(axis=0)), 2),
            np.maximum(
                scale * np.sqrt(squares / max(count, 1)), 1e-7 * scale + signals.noise_floor / 2
            ),
            np.max(
                [np.abs(r.values - coefficients[0].real).max(0) for r in signals.records], axis=0
            ),
            tuple(
                replace(
                    each,
                    decoder=replace(each.decoder, coefficients=each.decoder.coefficients * scale),
                    by_tones=each.by_tones * scale[:, None],
                )
                for each in found
            ),
        )
