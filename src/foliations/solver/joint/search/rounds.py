"""The search for modes: propose what the residual holds, fit everything, and keep what holds up."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow, Trajectory
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Noise, Run
from foliations.solver.joint.evidence.phase_averages import try_phase_averages
from foliations.solver.joint.evidence.residual_level import unexplained
from foliations.solver.joint.evidence.review import WORTH_A_REVIEW, review, was_productive
from foliations.solver.joint.search.allowance import OF_CURVES
from foliations.solver.joint.search.judgement import Judgement, without_products
from foliations.solver.joint.search.lines import as_linear_structure, with_line
from foliations.solver.joint.search.named_modes import with_named_modes
from foliations.solver.joint.search.products import Oscillation, Refusal
from foliations.solver.joint.search.proposals import MOST_MODES, Proposal, Tried
from foliations.solver.joint.search.resonance import (
    MOST_RESONANCES,
    afresh,
    has_slipped,
    plain_loss,
    resonant,
)
from foliations.solver.joint.search.ridges.mode_start import slower_trends
from foliations.solver.joint.search.ridges.peaks import Peak
from foliations.solver.joint.signals import CLEAN, Signals

_MOST_ROUNDS, _LAST_ROUNDS = 9, 2  # in the last ones, the search waits for no review
# A step costs about the square of the modes. Among many curved ones some always gain a little, so
# rounds are cut down in proportion, and a crowded fit gets one review and few steps.
FEW_CURVED, _CROWDED = 6, 12
_CROWDED_SHARE = 0.7  # of the objective: a step that leaves more is the last
_LAST_JUDGEMENTS = 4
_FAR_WORSE = 30.0  # times the loss: more than needless modes can have explained
_MENDED = 0.05  # of the squared residual


@dataclass
class SearchState:
    """All that the search needs to go on, besides its estimate."""

    tried: Tried = field(default_factory=Tried)
    left: list[Refusal] = field(default_factory=list)  # by the last look at the residual
    rounds: int = 0
    restarts: int = 0
    is_settled: bool = False  # the last review changed little
    has_grown: bool = True  # the last look added modes that have held up
    radius_trials: int = 2  # that are left
    is_crowded: bool = False  # with curved modes, so that only the plainest model is affordable
    is_finished: bool = False


STORED_BY_SEARCH = Oscillation, Peak, Refusal, SearchState, Tried


def first_estimate(signals: Signals) -> Estimate:
    """No modes: each record's mean."""
    records, roots = len(signals), signals.first_roots
    means = np.array([signal.values.mean(axis=1) for signal in signals.each])
    flat = tuple(np.array([[0.0], [1.0]]) for _ in range(records))
    none, trends = np.zeros((records, 0)), np.zeros((records, len(roots), TREND_TERMS))
    trends[:, :, 0] = means - means.mean(axis=0)
    return Estimate(
        flow=Flow.empty(),
        decoder=Decoder.constant(means.mean(axis=0)),
        initial=none,
        shifts=none,
        trends=trends,
        variances=none[0],
        determined=none[0],
        shift_variances=none[0],
        trend_variances=np.full((len(roots), 2), CLEAN),
        trend_degrees=np.full(records, TREND_TERMS - 1),
        noise=Noise(roots**2, flat, none[0]),
        degree=signals.basis.size - 1,
    )


class Search:
    """`solver` holds the modes so far, or is None while there are none."""

    def __init__(
        self, signals: Signals, solver: JointSolver | None = None, state: SearchState | None = None
    ) -> None:
        self.signals, self.solver, self.state = signals, solver, state or SearchState()
        self._judged: tuple[Estimate, Judgement] | None = None  # the last, as it is dear

    def advance(self) -> None:
        """Take one round. When the rounds are over, try resonances, which start them anew."""
        state = self.state
        state.rounds += 1
        modes = self._modes
        state.is_crowded |= self._curved >= _CROWDED
        goes_on = self._round()
        state.has_grown &= self._modes > modes
        is_over = not goes_on or state.rounds >= self._allowed_rounds()
        if self.solver and self._restart(self.solver, is_over):
            return
        # Of spurious modes that cancel each other, one judgement removes only the faintest.
        for _ in range(_LAST_JUDGEMENTS * (is_over and state.has_grown)):
            modes = self._modes
            self._judge(is_ripe=False)
            if self._modes == modes:
                break
        if is_over and self.solver:
            self._hold(self._judgement(self.solver).straightened())
        state.is_finished = is_over
        if is_over:
            self._compare_with_poles()

    def _restart(self, solver: JointSolver, is_over: bool) -> bool:
        """Start the rounds anew from a resonance or a fresh start, if that fits better."""
        state = self.state
        if state.is_crowded or state.restarts == MOST_RESONANCES:
            return False
        # After the first round, a gross misfit must not be taken for further modes.
        if not (is_over or (state.rounds == 1 and not state.restarts and has_slipped(solver))):
            return False
        better = resonant(solver, [*state.tried.refusals, *state.left]) or afresh(solver)
        # The first round is easy to beat, so a trial must then mend it altogether.
        if not (better and (is_over or _mends(better, solver))):
            return False
        solver.restart(better.estimate, better.runs)
        self.state = SearchState(restarts=state.restarts + 1)
        return True

    def _compare_with_poles(self) -> None:
        """Go back to the linear answer if it fits far better. Where modes overlap, one that is
        taken for a neighbour's nonlinearity leaves a misfit, which then hides the next."""
        signals = self.signals
        if (missed := unexplained(signals.each, self._present()[1])) < OF_CURVES:
            return  # curves that are right may leave as much, and enough poles fit anything
        estimate, trial = first_estimate(signals), Search(signals)
        for line in as_linear_structure(signals.poles)[:MOST_MODES]:
            estimate = with_line(estimate, signals.each, line, signals.first_roots)
        trial._hold(estimate)
        if trial.solver and _FAR_WORSE * unexplained(signals.each, trial.solver.runs) < missed:
            # The poles lack the faint lines that waited for a look at the residual.
            last_look = Proposal(signals, *trial._present(), Tried(), True)
            trial._hold(last_look.estimate)
            trial._judge(is_ripe=True)
            if not trial.solver:
                return
            self.solver = self.solver or trial.solver
            self.solver.restart(trial.solver.estimate, trial.solver.runs)
            self.state = SearchState(trial.state.tried, last_look.refusals, is_finished=True)

    def add_named(self, hertz: list[float]) -> None:
        """Make modes of the lines at these frequencies. No judgement follows."""
        estimate, runs = self._present()
        if (named := with_named_modes(estimate, runs, self.signals, hertz)) is not estimate:
            self._hold(named)
            self.state.is_settled = False

    @property
    def _modes(self) -> int:
        return self.solver.estimate.modes if self.solver else 0

    @property
    def _curved(self) -> int:
        return int(self.solver.estimate.flow.is_curved.sum()) if self.solver else 0

    def _allowed_rounds(self) -> int:
        share = FEW_CURVED / max(self._curved, FEW_CURVED)
        return _LAST_ROUNDS if self.state.is_crowded else round(_MOST_ROUNDS * share)

    def _round(self) -> bool:
        """Look at the residual if that may help, and review the fit. Returns whether to go on."""
        state = self.state
        is_late = state.rounds > max(self._allowed_rounds() - _LAST_ROUNDS, 1)
        if self.solver and (state.is_settled or is_late) and state.radius_trials:
            # One mixed radius may hide the need for another, so a success earns a second trial.
            has_gained = not state.is_crowded and try_phase_averages(self.solver)
            state.radius_trials = (state.radius_trials - 1) * has_gained
            state.is_settled &= not has_gained
        estimate, runs = self._present()
        is_ripe = state.is_settled or is_late
        if is_ripe or state.has_grown or not self.solver:
            proposal = Proposal(self.signals, estimate, runs, state.tried, is_ripe)
            state.left, state.has_grown = proposal.refusals, proposal.estimate is not estimate
            if state.has_grown:
                self._hold(proposal.estimate)
                self._drop_products()
            elif not self.solver or state.is_settled:
                self._judge(is_ripe)
                return bool(self.solver) and not state.is_settled
        if self.state.is_crowded and is_ripe:
            self._judge(is_ripe)
        elif self.solver:
            before = review(self.solver)
            self._settle()
            state.is_settled = not was_productive(self.solver, before, WORTH_A_REVIEW)
            state.is_settled &= not self._drop_products()
            self._judge(is_ripe)
        return not (is_ripe and state.is_settled and self._modes <= estimate.modes)

    def _drop_products(self) -> bool:
        """Returns whether any mode was a product of others."""
        if not self.solver:
            return False
        estimate, refusals = without_products(self.solver)
        self.state.tried.refusals += refusals
        self._hold(estimate)
        return bool(refusals)

    def _judge(self, is_ripe: bool) -> None:
        """The judgement works on a linearisation. Where the refit belies it, the modes stay."""
        if not (solver := self.solver):
            return
        curved, loss, before = self._curved, solver.loss, (solver.estimate, solver.runs)
        estimate, refusals = self._judgement(solver).revised(is_ripe)
        self._hold(estimate)
        if self.solver and solver.loss > _FAR_WORSE * loss:
            solver.restart(*before)
        else:
            self.state.tried.refusals += refusals
            self.state.is_settled &= bool(estimate.flow.is_curved.sum() <= curved)

    def _judgement(self, solver: JointSolver) -> Judgement:
        if self._judged is None or self._judged[0] is not solver.estimate:
            self._judged = solver.estimate, Judgement(solver)
        return self._judged[1]

    def _hold(self, estimate: Estimate) -> None:
        """Fit an estimate whose modes or terms have changed."""
        if not estimate.modes:
            self.solver = None
        elif not (self.solver and estimate is self.solver.estimate):
            estimate = slower_trends(estimate, self.signals.each)
            if not self.solver:
                self.solver = JointSolver(self.signals.each, estimate)
            else:
                with suppress(FloatingPointError):  # a change that makes it run away is void
                    self.solver.restart(estimate)
            self._settle()

    def _settle(self) -> None:
        if self.solver:
            # Later proposals are mostly doubtful, and count only once they have been judged.
            self.state.is_crowded |= self.state.rounds == 1 and self._curved >= _CROWDED
            if self.state.is_crowded:
                self.solver.settle(_CROWDED_SHARE)
            else:
                self.solver.settle()

    def _present(self) -> tuple[Estimate, list[Run]]:
        if self.solver:
            return self.solver.estimate, self.solver.runs
        estimate, runs, none = first_estimate(self.signals), [], np.zeros((2, 0))
        levels = estimate.decoder.coefficients[0].real + estimate.trends[:, :, 0]
        for record, signal in enumerate(self.signals.each):
            path = Trajectory(np.array([0.0, len(signal)]), none, none)
            roots = estimate.noise.roots_of(record, signal)
            runs.append(Run(path, signal.values - levels[record, :, None], roots, none, none, 0.0))
        return estimate, runs


def _mends(trial: JointSolver, fit: JointSolver) -> bool:
    """Whether a trial leaves a small share of a fit's residual, and has slipped no cycle."""
    return plain_loss(trial, fit) < _MENDED * plain_loss(fit, fit) and not has_slipped(trial)
