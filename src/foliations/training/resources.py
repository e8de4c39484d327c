"""What a fit will cost, estimated before anything is allocated.

Counts are exact integers: they can be far beyond the range of a float. The cache of features is
not counted, because it is only used if there is room to spare.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from foliations.modal.prepared import Prepared
from foliations.model.description import Plan
from foliations.model.low_rank import low_rank_size
from foliations.model.terms import DenseTerms
from foliations.settings.schema import FoliationSettings, Settings
from foliations.solver.embedded import least_entries
from foliations.solver.joint.arrow import CORE
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import ScaledSignal
from foliations.solver.joint.linearisation import block_owners
from foliations.solver.objective import group_rows
from foliations.solver.plan import LARGEST_FITTED_LINEAR_MAP
from foliations.solver.sums import CHUNK
from foliations.support.memory import available_bytes
from foliations.support.notes import FoliationsError

_STEPS, _LOW_RANK_STEPS = 15, 30  # of a typical fit
_JOINT_ARRAYS, _JOINT_ARRAYS_A_CHANNEL = 28, 4  # as long as the records; from measured peaks
_COPIES_BY_STEP, _COPIES_OF_EQUATIONS, _COPIES_OF_WINDOWS = 4, 8, 3  # likewise
_TERMS_OF_BANDS = 50  # for each mode, which the error bars add to the fit's


@dataclass(frozen=True)
class Cost:
    """Peak bytes by the setting that drives them, and the operations of a typical fit."""

    bytes_by_remedy: dict[str, int]
    operations: int

    @property
    def peak_bytes(self) -> int:
        """The memory that the fit needs."""
        return sum(self.bytes_by_remedy.values())


@dataclass(frozen=True)
class _Sizes:
    latent: int
    width: int  # features times nodes
    whitened: int  # unknowns of each group
    tangents: int
    in_map: int
    in_terms: int


def _sizes(plan: Plan, prepared: Prepared) -> _Sizes:
    columns, nodes, dimension = (
        prepared.columns(plan.modes),
        prepared.basis.size,
        prepared.dimension,
    )
    latent, others = len(columns), dimension - len(columns)
    terms = DenseTerms(plan.encoder, plan.encoder_order, dimension, columns).size
    if plan.rank:
        terms = low_rank_size(plan.encoder, plan.encoder_order, latent, plan.rank if others else 0)
    tangents = (dimension * nodes - latent) * latent
    if plan.constraint == "pointwise" and nodes > 1:
        tangents = nodes * (others * latent + comb(latent, 2))
    map_nodes = 1 if plan.autonomous else nodes
    monomials = comb(latent + plan.map_order, latent) - 1
    in_map = latent * (monomials * map_nodes + prepared.basis.drives.shape[1])
    if plan.map == "spline":
        in_map = (2 * plan.knots + 2) * map_nodes
    elif plan.map == "null" or (plan.map_order == 1 and latent > LARGEST_FITTED_LINEAR_MAP):
        in_map = 0
    width, whitened = (dimension + 1 + terms) * nodes, (1 + terms) * nodes * latent
    return _Sizes(latent, width, whitened, tangents, in_map, plan.rank * others)


def estimate(plan: Plan, prepared: Prepared, threads: int) -> Cost:
    """The cost of fitting the plan to all the training records."""
    size, samples = _sizes(plan, prepared), len(prepared.train)
    latent, width, rows = size.latent, size.width, min(samples, CHUNK)
    count = size.in_map + size.in_terms + 1
    shared = size.tangents + count
    unknowns = size.whitened + shared
    segments = samples // min(plan.segments) + len(prepared.train.bounds)
    solved = shared + min(size.whitened, latent * segments)
    threads = min(threads, 1 + samples // group_rows(latent))
    in_group = min(segments, 1 + group_rows(latent) // min(plan.segments))
    longest = min(samples, max(plan.segments) + CHUNK)

    by_features = (5 if plan.rank else 2) * width**2 + 2 * rows * width
    by_features += threads * width * (2 * rows + 4 * in_group * latent**2)
    by_parameters = (threads + 1) * 2 * count * (count + width * latent)
    by_parameters += threads * 3 * rows * latent * count
    by_shared = 4 * shared * (width * latent + shared)
    by_segments = segments * latent * (unknowns + 5 * latent)
    if latent * segments <= size.whitened:
        by_segments *= 2
    by_samples = 8 * samples * latent + threads * 3 * longest * latent**2

    encoder = "lower orders.encoder or data.modes, or set encoder.rank"
    if plan.rank:
        encoder = "lower encoder.rank or orders.encoder"
    elif plan.encoder_order == 1:
        encoder = "lower data.modes"
    if prepared.basis.size > 1:
        encoder += ", or lower forcing.nodes or forcing.degree"
    conjugate_map = "lower orders.map, or put fewer modes in one foliation"
    parameters = encoder if size.in_terms >= size.in_map else conjugate_map
    parts = [
        (encoder, by_features),
        (parameters, by_parameters),
        (encoder if size.in_map < unknowns // 2 else conjugate_map, by_shared + 3 * solved**2),
        ("lengthen the first stage of training.segments, or raise data.decimate", by_segments),
        ("raise data.decimate, or use fewer records", by_samples),
    ]
    by_remedy = {name: 8 * sum(w for other, w in parts if other == name) for name, _ in parts}

    steps = _LOW_RANK_STEPS if plan.rank else _STEPS
    operations = samples * width**2 * (steps if plan.rank else 1)
    operations += samples * steps * latent * (count + latent) * (count + latent + 2 * width)
    operations += steps * solved**2 * max(unknowns, latent * segments)
    return Cost(by_remedy, operations)


def memory_limit(memory_gb: float | None) -> int:
    """The bytes a fit may take."""
    return available_bytes() if memory_gb is None else int(memory_gb * 1e9)


def require_memory(plan: Plan, cost: Cost, limit: int) -> None:
    """Refuse a fit that cannot be held, naming the setting that costs most."""
    needed = cost.peak_bytes
    if needed > limit:
        remedy = max(cost.bytes_by_remedy, key=lambda name: cost.bytes_by_remedy[name])
        raise FoliationsError(
            f"the foliation of {plan.label.replace('_', ' ')} ({plan.describe()}) needs about "
            f"{_in_gb(needed)} GB, and {_in_gb(limit)} GB are available: {remedy}."
        )


def memory_warning(plan: Plan, cost: Cost, limit: int) -> str:
    """What to say of a candidate model that there is no memory to try."""
    return (
        f"The memory limit narrowed the choice of a model for {plan.label.replace('_', ' ')}: a "
        f"{plan.describe()} needs about {_in_gb(cost.peak_bytes)} GB, and {_in_gb(limit)} GB are "
        "available. It may be more accurate. Raise training.memory_gb, or free some memory."
    )


def require_room_for_dense_terms(settings: Settings, dimension: int) -> None:
    """Refuse, before any record is simulated, dense encoders whose Gram matrix cannot be held.

    The count is that of a local encoder without forcing, which has the fewest terms.
    """
    limit = memory_limit(settings.training.memory_gb)
    for entry in settings.foliations or [FoliationSettings(modes=[1])]:
        order = entry.encoder_order or settings.orders.encoder
        rank = settings.encoder.rank if entry.rank is None else entry.rank
        if order is None or rank != 0 or isinstance(entry.modes, str):
            continue
        terms = DenseTerms("local", order, max(dimension - 2 * len(entry.modes), 0), ()).size
        if 16 * terms**2 > limit:
            raise FoliationsError(
                f"a dense encoder of order {order} in {dimension} coordinates needs over "
                f"{_in_gb(16 * terms**2)} GB, and {_in_gb(limit)} GB are available: lower "
                "orders.encoder, or set encoder.rank above 0."
            )


def joint_bytes(signals: Sequence[ScaledSignal], solver: JointSolver | None) -> int:
    """The memory of a joint fit with the solver's modes, or before any has been found."""
    samples, channels = sum(map(len, signals)), len(signals[0].values)
    by_samples = samples * (_JOINT_ARRAYS + _JOINT_ARRAYS_A_CHANNEL * channels)
    if solver is None:
        return 8 * by_samples
    estimate, steps = solver.estimate, sum(len(run.path.times) for run in solver.runs)
    owners, added = block_owners(estimate), _TERMS_OF_BANDS * estimate.modes
    core = added + int(np.count_nonzero(owners == CORE))
    by_steps = steps * (added + len(estimate.variances) + (2 * estimate.modes) ** 2)
    by_steps += sum(run.grams.size + run.pulls.size for run in solver.runs)
    by_unknowns = core * (added + len(owners))
    by_modes = _COPIES_BY_STEP * by_steps + _COPIES_OF_EQUATIONS * by_unknowns
    by_windows = _COPIES_OF_WINDOWS * least_entries(samples, min(channels, 2 * estimate.modes))
    return 8 * (by_samples + max(by_modes, by_windows))


def require_room_for_joint_fit(
    signals: Sequence[ScaledSignal], solver: JointSolver | None, memory_gb: float | None
) -> None:
    """Refuse a joint fit that cannot be held. Its modes are counted as they are found."""
    if (needed := joint_bytes(signals, solver)) > (limit := memory_limit(memory_gb)):
        modes = f" of {solver.estimate.modes} modes" if solver else ""
        raise FoliationsError(
            f"the joint fit{modes} needs about {_in_gb(needed)} GB, and {_in_gb(limit)} GB are "
            "available: raise data.decimate, or use fewer records or channels."
        )


def _in_gb(size: int) -> str:
    return f"{min(size, 10**300) / 1e9:.3g}"
