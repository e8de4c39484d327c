"""Ranges and combinations of settings that can be judged without reading any data."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, fields, is_dataclass
from itertools import pairwise
from typing import Any

from foliations.settings.schema import Settings
from foliations.support.notes import FoliationsError

# Each rule holds for every number given under a key, or under a last part of that name.
_RULES: list[tuple[str, Callable[[float], bool], str]] = [
    (
        "dt epsilon memory_gb forcing_hz forcing_rad_s radius data.modes",
        lambda value: value > 0,
        "above 0",
    ),
    (
        "seed rank ridge degree focus tolerance noise_floor system.validation system.test",
        lambda value: value >= 0,
        "0 or more",
    ),
    (
        "delay decimate components train max_steps patience threads segments "
        "orders.map orders.encoder map_order encoder_order",
        lambda value: value >= 1,
        "1 or more",
    ),
    (
        "data.test data.validation channels channel time phase forcing_signals modes",
        lambda value: value >= 1,
        "1 or more, since numbering starts at 1",
    ),
    ("samples", lambda value: value >= 2, "2 or more"),
    ("knots", lambda value: value >= 4, "4 or more for a cubic spline"),
    ("nodes", lambda value: value >= 1 and value % 2 == 1, "odd: twice the harmonics, plus 1"),
    ("scale", lambda value: value != 0, "other than 0"),
    ("seed", lambda value: value < 2**32, "below 2^32"),
]
_NO_REPEATS = "data.test data.validation data.modes data.phase channels modes"
_ALSO_FOR_SIMULATIONS = "decimate delay components modes rank_by noise_floor epsilon"
_IN_A_SIMULATION = {
    "dt": "dt",
    "stop": "samples",
    "test": "test",
    "validation": "validation",
    "forcing_hz": "forcing_rad_s",
    "parameter": "varied",
}


def check(settings: Settings) -> None:
    """Raise FoliationsError for the first setting that cannot work."""
    for problems in (_ranges, _source, _records, _forcing, _parameter, _foliations, _trainer):
        for problem in problems(settings):
            raise FoliationsError(problem)


def prefers_joint_fit(settings: Settings) -> bool:
    """Recordings do, and simulated systems do not, unless `training.joint` says otherwise."""
    asked = settings.training.joint
    return settings.system.equations is None if asked is None else asked


def of_separate_foliations(settings: Settings) -> list[str]:
    """The keys that are set, among those that the joint fit does not have."""
    values = {f"conjugate_map.{key}": each for key, each in asdict(settings.conjugate_map).items()}
    values |= {
        "orders.map": settings.orders.map,
        "encoder.constraint": settings.encoder.constraint,
        "encoder.rank": settings.encoder.rank,
        "data.components": settings.data.components,
        "data.epsilon": settings.data.epsilon,
        "foliations": settings.foliations,
        "training.segments": settings.training.segments,
    }
    return [key for key, value in values.items() if value is not None]


def _leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in fields(node):
        key, value = prefix + field.name, getattr(node, field.name)
        if is_dataclass(value):
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, list) and value and is_dataclass(value[0]):
            for index, entry in enumerate(value):
                yield from _leaves(entry, f"{key}.{index}.")
        elif value is not None:
            yield key, value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _changed(section: Any, ignored: str) -> list[str]:
    """The names of a section's settings that differ from their defaults."""
    default = type(section)()
    names = [field.name for field in fields(section) if field.name not in ignored.split()]
    return [name for name in names if getattr(section, name) != getattr(default, name)]


def _ranges(settings: Settings) -> Iterator[str]:
    for key, value in _leaves(settings):
        name = key.rpartition(".")[2]
        # A data.modes below 1 is a frequency, so the rule for mode numbers is not for it.
        names = {key} if key == "data.modes" else {key, name}
        items = _listed(value)
        numbers = [item for item in items if isinstance(item, int | float)]
        for keys, holds, wording in _RULES:
            if names & set(keys.split()) and not all(map(holds, numbers)):
                yield f"{key} must be {wording}; got {value}"
        if names & set(_NO_REPEATS.split()) and len(set(items)) < len(items):
            yield f"{key} names something twice: {value}. Give each once"
        if name == "segments" and any(a >= b for a, b in pairwise(items)):
            yield f"{key} must rise from stage to stage; got {value}"
        if not items and name in ("path", "channels", "modes", "segments", "foliations", "nodes"):
            yield f"{key} is an empty list. Give at least one item, or leave it out"


def _source(settings: Settings) -> Iterator[str]:
    system, data = settings.system, settings.data
    if system.equations is None:
        for name in _changed(system, ignored="name"):
            remedy = f"Set data.{name} instead" if hasattr(data, name) else "Leave it out"
            yield f"system.{name} is for simulated systems, not for recordings. {remedy}"
        return
    if not all(system.equations.rpartition(":")):
        yield (
            "system.equations must be 'file.py:function' or 'package.module:function'; "
            f"got {system.equations!r}"
        )
    for name in _changed(data, ignored=_ALSO_FOR_SIMULATIONS):
        other = _IN_A_SIMULATION.get(name)
        remedy = f"Set system.{other} instead" if other else "Leave it out"
        yield (
            f"data.{name} is for recordings, but system={system.name} is simulated. "
            f"{remedy}, or use system=measured"
        )
    for name in ("radius", "varied_range"):
        span = getattr(system, name)
        if span is not None and (len(span) != 2 or span[0] > span[1]):
            yield f"system.{name} must be [lowest, highest]; got {span}"
    if (system.varied is None) != (system.varied_range is None):
        yield "system.varied and system.varied_range go together. Set both, or neither"


def _records(settings: Settings) -> Iterator[str]:
    data = settings.data
    if both := sorted(set(data.test) & set(data.validation)):
        yield f"record {both[0]} is in both data.test and data.validation. Take it out of one"
    starts, stops = _listed(data.start), _listed(data.stop)
    if isinstance(data.start, float):
        starts *= len(stops)
    if isinstance(data.stop, float):
        stops *= len(starts)
    if starts and stops and len(starts) != len(stops):
        yield f"data.start has {len(starts)} values and data.stop {len(stops)}. Give one a record"
    for start, stop in zip(starts, stops, strict=False):
        if start >= stop:
            yield f"data.stop ({stop:g} s) must be later than data.start ({start:g} s)"
    if isinstance(data.parameter, int) and data.parameter < 1:
        yield f"data.parameter={data.parameter} is no column: they are numbered from 1"


def _forcing(settings: Settings) -> Iterator[str]:
    system, data, kind = settings.system, settings.data, settings.forcing.kind
    if data.phase and data.forcing_hz:
        yield "data.phase and data.forcing_hz both give the forcing phase. Keep one of them"
    if data.path is None and system.equations is None:
        return  # records passed from Python may bring their own forcing variables
    if kind == "fourier" and not (data.phase or data.forcing_hz or system.forcing_rad_s):
        yield (
            "forcing=fourier needs a forcing phase. Set data.phase or data.forcing_hz "
            "(system.forcing_rad_s for a simulated system), or use forcing=none"
        )
    if data.parameter is None and system.varied is None:
        remedy = "Set data.parameter (system.varied for a simulated system)"
        if kind in ("polynomial", "chebyshev"):
            yield f"forcing={kind} needs a parameter. {remedy}, or use forcing=none"
        if settings.backbone.parameter is not None:
            yield f"backbone.parameter is set, but no parameter varies. {remedy}, or leave it out"


def _parameter(settings: Settings) -> Iterator[str]:
    varies = settings.data.parameter is not None or settings.system.varied is not None
    if not varies or settings.forcing.kind == "none":
        return
    if prefers_joint_fit(settings) and not of_separate_foliations(settings):
        return
    for key, value in _leaves(settings):
        if value == "reducible" and key.endswith(("encoder.kind", ".encoder")):
            yield (
                f"{key}=reducible cannot work with a parameter: that encoder makes the map the "
                "same for all forcing, but a parameter changes the frequency and damping "
                "themselves. Use the generic encoder"
            )
        if value is True and key.endswith(".autonomous"):
            yield (
                f"{key}=true cannot work with a parameter: one map for all its values cannot "
                "follow the change in frequency and damping. Set it to false"
            )


def _foliations(settings: Settings) -> Iterator[str]:
    owners: dict[int | str, int] = {}
    for index, entry in enumerate(settings.foliations or []):
        for mode in _listed(entry.modes):
            if owners.setdefault(mode, index) != index:
                yield (
                    f"foliations.{owners[mode]}.modes and foliations.{index}.modes both take "
                    f"{mode!r}. Each mode belongs to one foliation"
                )
        if entry.map == "spline" and len(_listed(entry.modes)) > 1:
            yield (
                f"foliations.{index}.map=spline describes one mode, but its modes are "
                f"{entry.modes}. Give each mode its own foliation, or use a polynomial map"
            )


def _trainer(settings: Settings) -> Iterator[str]:
    for key, entries in _leaves(settings.trainer, "trainer."):
        for index, entry in enumerate(entries):
            if not isinstance(entry.get("_target_"), str):
                yield (
                    f"{key}.{index} needs a _target_ that names its class, as in "
                    "{_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:validation_loss}"
                )
