"""From the settings to a full description of each foliation."""

import math
from dataclasses import replace
from typing import Any

from foliations.modal.prepared import Prepared
from foliations.model.description import Plan
from foliations.model.low_rank import low_rank_size
from foliations.model.terms import DenseTerms
from foliations.settings.schema import FoliationSettings, MapKind, Settings
from foliations.solver.segments import segment_stages
from foliations.support.notes import FoliationsError

_RIDGE_IF_EXACT, _RIDGE_IF_NOISY = 1e-6, 1e-4
_DENSE_TERMS, _DENSE_FEATURES = 2000, 8000
_DEFAULT_RANK = 16
_DEFAULT_KNOTS = 16
# A larger linear map costs (latent)^5 a sample to fit, so it keeps the linear model's values.
LARGEST_FITTED_LINEAR_MAP = 12


def requests(settings: Settings, prepared: Prepared) -> list[FoliationSettings]:
    """One entry for each foliation. Together they hold every mode once."""
    modes = prepared.coordinates.modes
    numbers = list(range(1, len(modes) + 1))
    oscillatory = [number for number in numbers if len(modes[number - 1].columns) == 2]
    entries = settings.foliations or [FoliationSettings(modes=[n]) for n in oscillatory]
    slowest = max(oscillatory or numbers, key=lambda number: modes[number - 1].exponent.real)
    words = {"slowest": [slowest], "rest": []}
    named = [words[e.modes] if isinstance(e.modes, str) else e.modes for e in entries]
    taken = [number for own in named for number in own]
    for number in taken:
        if number not in numbers or taken.count(number) > 1:
            found = ", ".join(f"{mode.exponent.imag / math.tau:.4g}" for mode in modes)
            problem = "twice" if number in numbers else "which the data do not have"
            raise FoliationsError(
                f"foliations lists mode {number} {problem}. The modes kept are at {found} Hz; "
                "change foliations, or data.modes."
            )
    rest = [number for number in numbers if number not in taken]
    # The manifolds need a foliation for every coordinate, so this one takes what is left.
    entries = [*entries, FoliationSettings(encoder="local", encoder_order=1, map="linear")]
    named.append([])
    named[named.index([])] = rest
    return [
        _inherit(replace(entry, modes=sorted(own)), settings)
        for entry, own in zip(entries, named, strict=True)
        if own
    ]


def _inherit(entry: FoliationSettings, settings: Settings) -> FoliationSettings:
    groups: dict[str, Any] = {
        "encoder": settings.encoder.kind,
        "encoder_order": settings.orders.encoder,
        "constraint": settings.encoder.constraint,
        "rank": settings.encoder.rank,
        "ridge": settings.encoder.ridge,
        "map": settings.conjugate_map.kind,
        "map_order": settings.orders.map,
        "autonomous": settings.conjugate_map.autonomous,
        "knots": settings.conjugate_map.knots,
    }
    return replace(entry, **{k: v for k, v in groups.items() if getattr(entry, k) is None})


def complete(request: FoliationSettings, prepared: Prepared, settings: Settings) -> Plan:
    """Fill what is open with the simplest sensible values."""
    assert isinstance(request.modes, list)
    columns = prepared.columns(request.modes)
    is_pair = len(request.modes) == 1 and len(columns) == 2
    is_driven = prepared.basis.drives.size > 0
    suits_spline = is_pair and request.map_order is None and not is_driven
    kind = request.map or ("spline" if suits_spline else "polynomial")
    if kind == "spline" and is_driven:
        raise FoliationsError(
            "a spline map has no term for the push of forcing=library. "
            "Use conjugate_map=polynomial."
        )
    if kind == "spline" and not is_pair:
        raise FoliationsError(
            f"a spline map describes one oscillatory mode, not modes {request.modes}. "
            "Give that entry of foliations `map: polynomial`."
        )
    map_order = (request.map_order or 3) if kind == "polynomial" else 1
    autonomous = _is_autonomous(request, kind, map_order, prepared)
    encoder = request.encoder or ("reducible" if kind == "spline" and autonomous else "generic")
    order = request.encoder_order or 1
    dense = DenseTerms(encoder, order, prepared.dimension, columns).size
    too_large = dense > _DENSE_TERMS or dense * prepared.basis.size > _DENSE_FEATURES
    too_large &= low_rank_size(encoder, order, len(columns), _DEFAULT_RANK) < dense
    rank = (_DEFAULT_RANK if too_large else 0) if request.rank is None else request.rank
    ridge = _RIDGE_IF_NOISY if prepared.noise_floor.any() else _RIDGE_IF_EXACT
    return Plan(
        modes=request.modes,
        encoder=encoder,
        encoder_order=order,
        constraint=request.constraint or ("mean" if autonomous else "pointwise"),
        rank=rank if dense else 0,
        ridge=ridge if request.ridge is None else request.ridge,
        map=kind,
        map_order=map_order,
        autonomous=autonomous,
        knots=request.knots or _DEFAULT_KNOTS,
        segments=segment_stages(
            request.segments or settings.training.segments, request.modes, prepared
        ),
        focus=request.focus or 0.0,
    )


def _is_autonomous(
    request: FoliationSettings, kind: MapKind, order: int, prepared: Prepared
) -> bool:
    """Whether the map is independent of the forcing. The encoder is then orthogonal only in the
    mean."""
    if prepared.basis.size == 1:
        return True
    if prepared.basis.parameter_range is not None:
        if request.autonomous or request.encoder == "reducible":
            raise FoliationsError(
                "a parameter-dependent system is not reducible: its frequencies change with the "
                "parameter, and no encoder can hide that from the map. Use encoder=generic, and "
                "leave conjugate_map.autonomous open."
            )
        return False
    if request.autonomous is not None:
        return request.autonomous
    if kind == "spline" or request.encoder == "reducible":
        return True
    if request.constraint is not None:
        return request.constraint == "mean"
    return order == 1 or prepared.basis.drives.size > 0
