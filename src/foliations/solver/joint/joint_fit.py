"""The joint fit: rounds of the search, then steps and reviews to convergence, and its model."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.model.description import Status
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow, Trajectory
from foliations.model.joint.joint_model import JointModel
from foliations.settings.schema import DataSettings, Settings
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate, Noise
from foliations.solver.joint.evidence.error_bars import spreads
from foliations.solver.joint.evidence.residual_level import motion_of, unexplained
from foliations.solver.joint.evidence.review import WORTH_A_REVIEW, review, was_productive
from foliations.solver.joint.search.mode_choice import choose_modes
from foliations.solver.joint.search.rounds import FEW_CURVED, STORED_BY_SEARCH, Search, SearchState
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array
from foliations.support.notes import Choice, Notes

_MOST_UNEXPLAINED = 0.1  # of the records' energy, beyond their noise
_REVIEWS = 3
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
    search: SearchState | None = None  # until the modes are known
    notes: Notes = field(default_factory=Notes)  # on the choice of modes

    @property
    def is_searching(self) -> bool:
        """Whether the modes may still change."""
        return self.search is not None


STORED = Candidate, Choice, Decoder, Estimate, Flow, Noise, Notes, Progress, *STORED_BY_SEARCH


def find_modes(signals: Signals, settings: Settings) -> Progress:
    """The search's first round: the linear answer, and the modes that sweep too far for it."""
    return _after_a_round(Search(signals), settings.data)


def _after_a_round(search: Search, data: DataSettings) -> Progress:
    search.advance()
    while search.solver is None and not search.state.is_finished:
        search.advance()
    if search.solver and not search.state.is_finished:
        estimate, runs = search.solver.estimate, search.solver.runs
        frequencies = motion_of(np.eye(estimate.modes, dtype=int), runs).frequency
        return Progress(estimate, np.argsort(np.abs(frequencies)).tolist(), (), search=search.state)
    if isinstance(data.modes, list):
        search.add_named(data.modes)
    notes = Notes()
    kept, candidates = choose_modes(search, search.signals, data, notes)
    assert search.solver is not None
    is_due = not (search.state.is_settled or search.state.is_crowded)
    return Progress(search.solver.estimate, kept, candidates, is_due=is_due, notes=notes)


class JointFit:
    """Drives the solver. After the search, a review is followed by steps until they gain next to
    nothing.

    `rounds` are those after `progress` that another process takes. If they end, this one goes on.
    """

    def __init__(
        self,
        signals: Signals,
        progress: Progress,
        settings: Settings,
        kind: type[JointSolver] = JointSolver,
        rounds: Iterable[Progress] = (),
    ) -> None:
        self.signals, self.progress, self._rounds = signals, progress, iter(rounds)
        self._data, self._settings = settings.data, settings.training
        self.solver = kind(signals.each, progress.estimate)

    @property
    def finished(self) -> bool:
        """Whether a stopping rule has applied."""
        return self.progress.status != "running"

    def advance(self, step: Callable[..., object]) -> None:
        """Take a round of the search, or one step after any review that is due. Both go through
        `step`, which is the solver's own or a wrapper that counts its calls."""
        progress, solver = self.progress, self.solver
        if progress.is_searching:
            step(self.take_round)
            return
        if progress.is_due:
            progress = replace(progress, reviewed_loss=review(solver), reviews=progress.reviews + 1)
        before = solver.group["value"]
        step()
        if progress.is_due:
            solver.integrate_anew()
        # This much moves each unknown by about a third of its standard error.
        enough = 1 + 0.1 * solver.estimate.determined.sum()
        # Many small gains in a row are a crawl along a valley that the backbones hardly feel.
        # Among many curved modes, some always gain a little.
        crowding = max(solver.estimate.flow.is_curved.sum() / FEW_CURVED, 1) ** 2
        tolerance = self._settings.tolerance * (1 + progress.steps) * crowding
        is_settled = solver.gain < enough or solver.group["value"] > (1 - tolerance) * before
        is_due = 0 < progress.reviews < _REVIEWS
        is_due = is_due and was_productive(solver, progress.reviewed_loss, WORTH_A_REVIEW)
        status: Status = "running"
        if is_settled and not is_due:
            status = "stalled" if solver.has_failed else "converged"
        elif progress.steps + 1 >= self._settings.max_steps:
            status = "max_steps"
        self.progress = replace(
            progress,
            estimate=solver.estimate,
            status=status,
            steps=progress.steps + 1,
            is_due=is_settled,
        )

    def take_round(self) -> float:
        """Take a round of the search, and return the objective."""
        self.progress = next(self._rounds, None) or _after_a_round(
            Search(self.signals, self.solver, deepcopy(self.progress.search)), self._data
        )
        self.solver.restart(self.progress.estimate)  # the next starts as it would from a checkpoint
        return self.solver.group["value"]

    def stop(self) -> None:
        """Finish at the present step. A search goes on to its end, so that no mode is lost."""
        while self.progress.is_searching:
            self.take_round()
        self.progress = replace(self.progress, status="stopped")

    def restore(self, progress: Progress) -> None:
        """Go on from there."""
        self.progress, self._rounds = progress, iter(())
        self.solver.restart(progress.estimate)

    def paths(self) -> list[Trajectory]:
        """The kept modes' trajectories in each training record."""
        own = [2 * mode + part for mode in self.progress.kept for part in (0, 1)]
        paths = [run.path for run in self.solver.runs]
        return [Trajectory(path.times, path.states[:, own], path.rates[:, own]) for path in paths]

    def relative_shifts(self, mode: int) -> dict[str, Array]:
        """By each record's name, the shifts of a kept mode's decay rate and frequency, over those
        rates. Records that hardly hold the mode are left out."""
        estimate, place = self.solver.estimate, self.progress.kept[mode]
        motion = motion_of(np.eye(estimate.modes, dtype=int)[[place]], self.solver.runs)
        shifts = (
            estimate.shifts[:, 2 * place : 2 * place + 2] / np.r_[-motion.decay, motion.frequency]
        )
        starts = estimate.initial[:, 2 * place]
        rows = zip(self.signals.records, shifts, starts > starts.max() - np.log(10), strict=True)
        return {record.name: own for record, own, is_held in rows if is_held}

    def residuals(self) -> list[Array]:
        """Of each training record (sample, channel), in the user's units; 0 where not usable."""
        return [
            self.signals.in_channels((run.residual * (run.roots > 0)).T) for run in self.solver.runs
        ]

    def doubt_of_missing_modes(self) -> str | None:
        """A warning, if much of the signal is unexplained."""
        if (share := unexplained(self.signals.each, self.solver.runs)) > _MOST_UNEXPLAINED:
            return (
                f"No mode explains {share:.0%} of the signal's energy. A mode may be missing, or "
                "the records may not be free decays."
            )
        return None

    def model(self, with_spreads: bool = False) -> JointModel:
        """The kept modes, in the user's units."""
        signals, estimate, runs = self.signals, self.solver.estimate, self.solver.runs
        kept, in_channels = self.progress.kept, signals.in_channels
        decoder = estimate.decoder.of_modes(kept)
        coefficients = in_channels(decoder.coefficients)
        coefficients[0] += signals.offset + in_channels(estimate.trends[:, :, 0].mean(axis=0))
        starts = np.vstack([run.residual.T[:_START][run.roots[:_START] > 0] for run in runs])
        misfit = np.sqrt(np.sum(in_channels(starts) ** 2, axis=0) / max(len(starts), 1))
        found = spreads(estimate, signals.each, runs, kept) if with_spreads else []
        return JointModel(
            signals.dt,
            signals.stride,
            signals.basis,
            signals.nodes,
            estimate.flow.of_modes(kept),
            replace(decoder, coefficients=coefficients),
            np.repeat(np.exp(np.vstack([p.states[:, ::2] for p in self.paths()]).max(axis=0)), 2),
            np.maximum(misfit, 1e-7 * signals.scale + signals.noise_floor / 2),
            np.max(
                [np.abs(r.values - coefficients[0].real).max(0) for r in signals.records], axis=0
            ),
            tuple(
                replace(
                    each,
                    decoder=replace(
                        each.decoder, coefficients=in_channels(each.decoder.coefficients)
                    ),
                    by_tones=in_channels(each.by_tones.swapaxes(1, 2)).swapaxes(1, 2),
                )
                for each in found
            ),
        )
