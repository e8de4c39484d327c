"""What a fit will cost, estimated before anything is allocated."""

from dataclasses import dataclass
from math import comb

from foliations.data.prepared import Prepared
from foliations.memory import available_bytes
from foliations.model.terms import DenseTerms
from foliations.notes import FoliationsError
from foliations.training.plan import LARGEST_FITTED_LINEAR_MAP, Plan
from foliations.training.projection import CACHE_BYTES


@dataclass(frozen=True)
class Cost:
    """Peak bytes by the setting that drives them, and the operations of a typical fit."""

    bytes_by_remedy: dict[str, int]
    operations: int


def estimate(plan: Plan, prepared: Prepared, threads: int) -> Cost:
    """Counts are exact integers: they can be far beyond the range of a float."""
    columns, nodes, samples = prepared.columns(plan.modes), prepared.basis.size, len(prepared.train)
    latent, dimension = len(columns), prepared.dimension
    terms = DenseTerms(plan.encoder, plan.encoder_order, dimension, columns).size
    if plan.rank:
        terms = plan.rank * (plan.encoder_order - 1)
    width = (dimension + 1 + terms) * nodes
    in_map = latent * (comb(latent + plan.map_order, latent) - 1)
    if plan.map == "spline":
        in_map = 2 * plan.knots + 2
    elif plan.map == "null" or (plan.map_order == 1 and latent > LARGEST_FITTED_LINEAR_MAP):
        in_map = 0
    in_map *= 1 if plan.autonomous else nodes
    in_terms = plan.rank * dimension
    unknowns = width * latent + in_map + in_terms
    segments = samples // min(plan.segments) + len(prepared.train.bounds)
    rows = threads * min(samples, max(plan.segments) + 2048)
    dense = min(unknowns, in_map + in_terms + latent * (segments + nodes * dimension))

    def shared(count: int) -> int:
        return 3 * rows * latent * count + (threads + 4) * count * (count + width * latent)

    words = {
        "lower orders.encoder or data.modes, or set encoder.rank": (threads + 5) * width**2
        + 2 * rows * width
        + min(samples * width, CACHE_BYTES // 8)
        + 2 * dense**2,
        "lower orders.map, or put fewer modes in one foliation": shared(in_map),
        "lower encoder.rank": shared(in_terms),
        "lengthen the first stage of training.segments, or raise data.decimate": 2
        * segments
        * latent
        * unknowns,
    }
    count, steps = in_map + in_terms + latent, 15
    operations = samples * (width**2 + steps * latent * count * (count + 2 * width))
    operations += steps * dense**2 * max(unknowns, latent * segments)
    return Cost({remedy: 8 * size for remedy, size in words.items()}, operations)


def memory_limit(memory_gb: float | None) -> int:
    """The bytes a fit may take."""
    return available_bytes() if memory_gb is None else int(memory_gb * 1e9)


def require_memory(plan: Plan, cost: Cost, limit: int) -> None:
    """Refuse a fit that cannot be held, naming the setting that costs most."""
    needed = sum(cost.bytes_by_remedy.values())
    if needed > limit:
        remedy = max(cost.bytes_by_remedy, key=lambda name: cost.bytes_by_remedy[name])
        raise FoliationsError(
            f"the foliation of {plan.label.replace('_', ' ')} ({plan.describe()}) needs about "
            f"{min(needed, 10**300) / 1e9:.3g} GB, and {limit / 1e9:.3g} GB are available: {remedy}."
        )
