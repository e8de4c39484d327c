"""Equations of motion: one function `f(x, phase, **parameters)` that returns dx/dt.

`x` is (state, ...) and `phase` is (n_phases, ...), vectorised over the trailing axes. A function
written for a single state works too, more slowly. One whose size depends on its parameters can
name its own states with `with_states`.
"""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from foliations.settings.schema import SystemSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError

VectorField: TypeAlias = Callable[..., Any]
Field = TypeVar("Field", bound=VectorField)


def with_states(states: Callable[[dict[str, Any]], dict[str, float]]) -> Callable[[Field], Field]:
    """Decorate a system with a function from its parameters to {state name: equilibrium guess}."""

    def attach(function: Field) -> Field:
        vars(function)["states"] = states
        return function

    return attach


@dataclass(frozen=True, eq=False)
class Equations:
    """A system's vector field with its parameters bound."""

    function: VectorField
    parameters: dict[str, Any]  # the varied one at its test value
    varied: str | None
    channels: tuple[str, ...]
    equilibrium: Array  # (state,), a guess
    forcing_rad_s: tuple[float, ...]
    dt: float
    vectorised: bool = True

    @property
    def dimension(self) -> int:
        """The number of states."""
        return len(self.channels)

    def derivative(self, x: Array, phase: Array, parameter: float | Array | None = None) -> Array:
        """dx/dt (state, point) at `x` (state, point) and `phase` (n_phases, point).

        `parameter`, one value or (point,), replaces the varied parameter if there is one.
        """
        if self.vectorised:
            return self._call(x, phase, parameter)
        result = np.empty(x.shape)
        for point in range(x.shape[1]):
            value = None if parameter is None else np.broadcast_to(parameter, x.shape[1:])[point]
            result[:, point] = self._call(x[:, point], phase[:, point], value)
        return result

    def _call(self, x: Array, phase: Array, parameter: float | Array | None) -> Array:
        keywords = self.parameters
        if self.varied is not None and parameter is not None:
            keywords = {**keywords, self.varied: parameter}
        # Copies, because a user's function may work in place.
        rows = self.function(x.copy(), phase.copy(), **keywords)
        if isinstance(rows, np.ndarray) and rows.shape == x.shape:
            return rows
        if len(rows) != len(x):
            raise ValueError(f"it returned {len(rows)} derivatives for {len(x)} states")
        return np.array([np.broadcast_to(row, x.shape[1:]) for row in rows])


def load_equations(system: SystemSettings) -> Equations:
    """Import `system.equations`, bind its parameters and check that it can be evaluated."""
    function = _import_function(system.equations)
    if system.dt is None or not 0 < system.dt < np.inf:
        raise FoliationsError(
            f"system.dt is {system.dt}. Give the sampling step as a positive number of seconds."
        )
    if not all(np.isfinite(rate) and rate != 0 for rate in system.forcing_rad_s):
        raise FoliationsError(
            f"system.forcing_rad_s is {system.forcing_rad_s}. Give finite, nonzero frequencies, "
            "or [] for no forcing."
        )
    parameters = dict(system.parameters)
    if system.varied is not None:
        parameters[system.varied] = _test_value(system)
    channels, equilibrium = _states(system, function, _with_defaults(system, function, parameters))
    rates = tuple(float(rate) for rate in system.forcing_rad_s)
    equations = Equations(
        function, parameters, system.varied, channels, equilibrium, rates, float(system.dt)
    )
    return replace(equations, vectorised=_probe(equations, system))


def _import_function(name: str | None) -> VectorField:
    source, _, attribute = (name or "").rpartition(":")
    if not source or not attribute:
        raise FoliationsError(
            f"system.equations is {name!r}. Give 'path/to/file.py:function' or "
            "'package.module:function'."
        )
    path = Path(source).expanduser()
    if source.endswith(".py") and not path.is_file():
        raise FoliationsError(
            f"system.equations names the file {source}, which does not exist. "
            f"Give its path in full, or from {Path.cwd()}."
        )
    try:
        module = _run_file(path) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise FoliationsError(
            f"system.equations: {source} cannot be imported ({_describe(error)}). "
            "Correct the name or the file."
        ) from error
    function = getattr(module, attribute, None)
    if not callable(function):
        raise FoliationsError(
            f"system.equations: {source} has no function {attribute!r}. Correct the name."
        )
    return function


def _run_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"_foliations_system_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a Python file")
    # Dataclasses in the file look their module up by name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _test_value(system: SystemSettings) -> float:
    span = system.varied_range
    if span is None or len(span) != 2 or not -np.inf < span[0] < span[1] < np.inf:
        raise FoliationsError(
            f"system.varied_range is {span}. Give [low, high] for {system.varied!r}, with low "
            "below high."
        )
    return (span[0] + span[1]) / 2 if system.varied_test is None else system.varied_test


def _with_defaults(
    system: SystemSettings, function: VectorField, parameters: dict[str, Any]
) -> dict[str, Any]:
    signature = inspect.signature(function)
    try:
        bound = signature.bind(None, None, **parameters)
    except TypeError as error:
        raise FoliationsError(
            f"{system.equations} cannot be called as f(x, phase, **parameters): {error}. Its "
            f"arguments are {', '.join(signature.parameters)}. Correct system.parameters, "
            "system.varied or the function."
        ) from error
    bound.apply_defaults()
    return {**bound.arguments, **parameters}


def _states(
    system: SystemSettings, function: VectorField, parameters: dict[str, Any]
) -> tuple[tuple[str, ...], Array]:
    own = function.states(parameters) if hasattr(function, "states") else {}
    sizes = {
        name: len(states)
        for name, states in [
            (str(system.equations), own),
            ("system.channels", system.channels),
            ("system.equilibrium", system.equilibrium),
        ]
        if states
    }
    if not sizes:
        raise FoliationsError(
            f"The number of states of {system.equations} is unknown. Name them in "
            "system.channels, or give a guess of each in system.equilibrium."
        )
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{size} in {name}" for name, size in sizes.items())
        raise FoliationsError(f"The numbers of states differ: {found}. Make them agree.")
    size = max(sizes.values())
    channels = system.channels or list(own) or [f"x{index + 1}" for index in range(size)]
    if len(set(channels)) < size:
        raise FoliationsError(f"system.channels repeats a name: {channels}. Make them distinct.")
    guess = system.equilibrium or list(own.values()) or [0.0] * size
    return tuple(channels), np.array(guess, dtype=float)


def _probe(equations: Equations, system: SystemSettings) -> bool:
    """Whether the function gives the same for many states at once as for each alone."""
    rng = np.random.default_rng(0)
    # A count unlike the dimension exposes a function that mixes up the two axes.
    points = 4 if equations.dimension == 3 else 3
    reach = 0.1 * max(system.radius, default=1.0)
    x = equations.equilibrium[:, None] + reach * rng.uniform(-1, 1, (equations.dimension, points))
    phase = rng.uniform(0, 2 * np.pi, (len(equations.forcing_rad_s), points))
    span = system.varied_range if system.varied else None
    parameter = np.linspace(span[0], span[1], points) if span else None

    def attempt(vectorised: bool) -> Array | Exception:
        trial = replace(equations, vectorised=vectorised)
        try:
            with np.errstate(all="ignore"):
                return trial.derivative(x, phase, parameter)
        except FoliationsError:
            raise
        except Exception as error:
            return error

    together, alone = attempt(True), attempt(False)
    if isinstance(together, Exception):
        if isinstance(alone, Exception):
            raise FoliationsError(
                f"{system.equations} fails for {equations.dimension} states and "
                f"{len(phase)} forcing phase(s) ({_describe(alone)}). Correct the function, "
                "system.parameters, system.channels or system.forcing_rad_s."
            ) from alone
        return False
    if isinstance(alone, Exception):
        return True
    return bool(np.allclose(together, alone, rtol=1e-9, atol=1e-12 * np.abs(alone).max()))
