"""The solver against the same model under plain PyTorch autograd with L-BFGS.

The baseline has the same start and the same growing segments, all in one batch and in float64.
Its features are computed once and whitened, and it has a line search and a long memory.
"""

import json
import sys
import time
from dataclasses import replace
from itertools import combinations_with_replacement

import geotorch
import numpy as np
import torch
from processes import least_seconds

from foliations.modal.prepared import Prepared, prepare
from foliations.modal.trajectories import Trajectories
from foliations.model.description import Plan
from foliations.model.foliation import Foliation
from foliations.settings import from_keywords
from foliations.solver.features import Features
from foliations.solver.fit import Fit
from foliations.solver.plan import complete, requests
from foliations.solver.start import starting_foliation, terms_of
from foliations.support.notes import Notes
from foliations.support.workers import using_threads
from foliations.systems.simulation import simulate

CAP = 400  # the baseline's time, in multiples of the solver's
STAGE_ITERATIONS = 60


class Finished(Exception):
    """The baseline has arrived, or its time is up."""


class Baseline(torch.nn.Module):
    """An orthogonal linear part, free nonlinear terms, a cubic map and the initial states."""

    def __init__(self, start: Foliation, data: Trajectories) -> None:
        super().__init__()
        root = np.sqrt(data.weight)[:, None]
        terms = np.hstack([np.ones((len(data), 1)), start.encoder.terms.values(data.x)])
        self.features = torch.tensor(np.linalg.qr(root * terms).Q / root)
        self.x, self.root = torch.tensor(data.x), torch.tensor(root)
        self.linear = torch.nn.Linear(data.x.shape[1], 2, bias=False, dtype=torch.float64)
        geotorch.orthogonal(self.linear, "weight", triv="cayley")
        self.linear.weight = torch.tensor(start.encoder.coefficients[: data.x.shape[1], 0].T)
        self.nonlinear = torch.nn.Parameter(torch.zeros(terms.shape[1], 2, dtype=torch.float64))
        # Each monomial is a product of three entries of (1, z1, z2).
        factors = np.array(list(combinations_with_replacement(range(3), 3))[1:])
        self.pick = torch.tensor(np.eye(3)[:, factors.T.ravel()])
        at_rest = start.conjugate_map.step(np.zeros((1, 2)), np.ones((1, 1)))[1][0]
        coefficients = np.zeros((len(factors), 2))
        coefficients[:2] = at_rest.T
        self.conjugate_map = torch.nn.Parameter(torch.tensor(coefficients))

    def encoded(self) -> torch.Tensor:
        return self.linear(self.x) + self.features @ self.nonlinear

    def use_segments(self, bounds: np.ndarray) -> None:
        rows = bounds[:-1] + np.arange(np.diff(bounds).max())[:, None]
        self.rows = torch.tensor(np.minimum(rows, bounds[1:] - 1))  # (step, segment)
        self.scale = self.root[self.rows] * torch.tensor(rows < bounds[1:])[:, :, None]
        self.initial = torch.nn.Parameter(self.encoded().detach()[self.rows[0]])

    def loss(self) -> torch.Tensor:
        states: list[torch.Tensor] = [self.initial]
        constant, pick = self.pick[0], self.pick[1:]
        for _ in range(len(self.rows) - 1):
            first, second, third = torch.addmm(constant, states[-1], pick).chunk(3, dim=1)
            states.append((first * second * third) @ self.conjugate_map)
        return ((torch.stack(states) - self.encoded()[self.rows]) * self.scale).square().sum() / 2


def run_baseline(plan: Plan, prepared: Prepared, goal: float, cap: float) -> dict[str, float]:
    """The least loss on the final segments, the seconds spent, and those to come within 1 %."""
    started, least, near = time.perf_counter(), np.inf, np.inf
    model = Baseline(
        starting_foliation(plan, prepared, terms_of(plan, prepared, 0)), prepared.train
    )

    def closure() -> torch.Tensor:
        nonlocal least, near
        model.zero_grad()
        loss = model.loss()
        if length == plan.segments[-1] and loss.item() < least:
            least = loss.item()
        if least <= 1.01 * goal:
            near = min(near, time.perf_counter() - started)
        if least <= goal or time.perf_counter() - started > cap:
            raise Finished
        if not loss.item() < 1e12:  # an overflow sends the line search back
            return torch.tensor(1e12)
        loss.backward()
        return loss

    try:
        # Should L-BFGS give up on the final segments, it starts again with an empty memory.
        for length in plan.segments:
            model.use_segments(prepared.train.segmented(length).bounds)
            is_last = length == plan.segments[-1]
            while True:
                torch.optim.LBFGS(
                    model.parameters(),
                    max_iter=10**6 if is_last else STAGE_ITERATIONS,
                    tolerance_grad=0,
                    tolerance_change=1e-16,
                    history_size=100,
                    line_search_fn="strong_wolfe",
                ).step(closure)
                if not is_last:
                    break
    except Finished:
        pass
    seconds = time.perf_counter() - started
    return {"baseline_loss": least, "baseline_seconds": seconds, "near_seconds": near}


def main(cap: float) -> dict[str, float]:
    settings = from_keywords(system="shaw_pierre", encoder="generic", orders="cubic")
    prepared = prepare(simulate(settings.system, settings.seed), settings, Notes())
    prepared = replace(prepared, validation=prepared.train.take([]))
    plan, fits = complete(requests(settings, prepared)[0], prepared, settings), []
    torch.set_num_threads(1)  # more would slow operations this small

    def solve() -> None:
        terms = terms_of(plan, prepared, settings.seed)
        start, source = starting_foliation(plan, prepared, terms), Features(terms, prepared.train)
        fits.append(
            Fit(plan, start, source, prepared.validation, prepared.basis, settings.training)
        )
        fits[-1].run()

    with using_threads(None):
        seconds = least_seconds(solve, 4)
    loss = fits[-1].solver.comparison().loss
    return {"seconds": seconds, "loss": loss} | run_baseline(plan, prepared, loss, cap * seconds)


if __name__ == "__main__":
    print(json.dumps(main(float(sys.argv[1]) if sys.argv[1:] else CAP)))
