"""The benchmark's items and their targets."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from processes import HERE, TRAIN, Failure, least_seconds, measure, python


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    name: str
    result: str
    target: str
    met: bool | None
    source: str = ""


def _at_most(name: str, value: float, target: float, unit: str, source: str = "") -> Row:
    return Row(name, f"{value:.3g}{unit}", f"at most {target:g}{unit}", value <= target, source)


def _skipped(name: str) -> Row:
    return Row(name, "skipped", "", None, "set FOLIATIONS_DATA to the folder of public recordings")


def _public(name: str) -> str | None:
    path = Path(os.environ.get("FOLIATIONS_DATA") or os.devnull) / name
    return str(path.resolve()) if path.exists() else None


@cache
def _import_seconds() -> float:
    return least_seconds(lambda: python("-c", "import lightning"), 3)


def _in_imports(name: str, seconds: float, target: float) -> Row:
    source = f"{seconds:.3g} s; `import lightning` {_import_seconds():.3g} s"
    return _at_most(name, seconds / _import_seconds(), target, " x import", source)


def _command(name: str, target: float, *words: str, code: int = 0) -> Row:
    return _in_imports(name, least_seconds(lambda: python(TRAIN, *words, code=code), 2), target)


def _tenfold(name: str, found: dict[str, list[float]]) -> Row:
    (few, many), (short, long) = found["counts"], found["seconds"]
    source = f"{few:,} in {short:.3g} s; {many:,} in {long:.3g} s"
    return _at_most(name, long / short, 12, " times", source)


def _large(name: str, size: tuple[int, int, int, int], imports: float, gb: float) -> Iterator[Row]:
    """The whole command on simulated files, of so many samples, records, channels and modes."""
    with tempfile.TemporaryDirectory() as folder:
        step = python(str(HERE / "ring_downs.py"), folder, *map(str, size)).output.strip()
        usage = python(TRAIN, f"data.path={folder}", step, together=True)
        seconds = min(usage.seconds, python(TRAIN, f"data.path={folder}", step).seconds)
    if (found := len(usage.metrics["modes"])) != size[-1]:
        raise Failure(f"{name}: {found} modes were found, in {usage.seconds:.3g} s")
    yield _in_imports(name, seconds, imports)
    yield _at_most(f"{name}: peak memory", usage.peak_gb, gb, " GB", "all its processes")


def recordings() -> Iterator[Row]:
    """whole commands on public recordings, with every choice automatic"""
    for name, file, target, more in (
        ("Sloshing", "sloshing.mat", 1.3, ["data.test=[2]"]),
        ("The building", "building", 2.5, ["data.test=[3,5,7]"]),
        ("The Brake-Reuss beam", "brake_reuss_hammer.mat", 3.5, []),
        ("A simulated clamped beam", "structures/clamped", 3.5, []),
        ("A simulated plate of 30 linear modes", "linear/plate", 4, []),
        ("A part with over 26 modes", "many_modes", 4, []),
    ):
        path = _public(file)
        yield _command(name, target, f"data.path={path}", *more) if path else _skipped(name)


def shaker() -> Iterator[Row]:
    """whole commands on public shaker tests"""
    silverbox = "data.force=V1", f"data.dt={1 / 610.35}", "data.start=66.6", "data.stop=173.2"
    for name, file, target, more in (
        ("The Silverbox", "silverbox/SNLS80mV.mat", 3, silverbox),
        ("The F-16", "f16", 30, ("data.force=force", "data.test=[2]")),
    ):
        path = _public(file)
        yield _command(name, target, f"data.path={path}", *more) if path else _skipped(name)


def long_record() -> Iterator[Row]:
    """five million samples of one lightly damped mode"""
    return _large("Five million samples of one mode", (5_000_000, 1, 1, 1), 4, 1.5)


def many_modes() -> Iterator[Row]:
    """twenty modes in 30 channels"""
    return _large("Twenty modes in 30 channels", (10_000, 4, 30, 20), 3.5, 1)


def many_channels() -> Iterator[Row]:
    """three modes in 4,000 channels, as video gives"""
    return _large("Three modes in 4,000 channels", (1_500, 1, 4_000, 3), 4, 4)


def joint_scaling() -> Iterator[Row]:
    """ten times the samples, records or channels in the joint fit"""
    for what, found in measure("joint_scaling")[0].items():
        yield _tenfold(f"Ten times the {what}", found)


def autograd() -> Iterator[Row]:
    """the solver against autograd with L-BFGS"""
    found = measure("against_autograd")[0]
    ratio = found["baseline_seconds"] / found["seconds"]
    bound = "" if found["baseline_loss"] <= found["loss"] else "over "
    near = found["near_seconds"]
    yield Row(
        "Shaw-Pierre, generic, cubic: sooner than autograd with L-BFGS",
        f"{bound}{ratio:.0f} times",
        "at least 300 times",
        ratio >= 300,
        f"loss {found['loss']:.5g} in {found['seconds']:.3g} s; L-BFGS "
        f"{found['baseline_loss']:.5g} in {found['baseline_seconds']:.3g} s"
        + (f", within 1 % after {near:.3g} s" if math.isfinite(near) else ""),
    )


def commands() -> Iterator[Row]:
    """help, a mistake, and whole commands on the paper's systems"""
    yield _command("`--help`", 1, "--help")
    yield _command("A mistyped setting", 1, "system=shaw_pierre", "data.dealy=3", code=2)
    systems = {"system=shaw_pierre encoder=reducible": 5, "system=shaw_pierre_forced": 15}
    for text, target in systems.items():
        yield _command(f"`{text}`", target, *text.split())


def dmd() -> Iterator[Row]:
    """the building's nonlinear modes against three linear ones by PyDMD"""
    name, folder = "The building's modes, over BOPDMD's time", _public("building")
    if folder is None:
        yield _skipped(name)
        return
    found = measure("against_dmd", folder)[0]
    for model, seconds in found["seconds"].items():
        source = f"{seconds:.3g} s; BOPDMD {found['baseline_seconds']:.3g} s"
        yield _at_most(f"{name}: {model}", seconds / found["baseline_seconds"], 1, "", source)


def scaling() -> Iterator[Row]:
    """ten times the samples or segments in separate foliations, and two million samples"""
    for what in "segments", "samples":
        found, usage = measure("scaling", what)
        yield _tenfold(f"Separate foliations: ten times the {what}", found)
    name = "Separate foliations, two million samples: peak memory"
    yield _at_most(name, usage.peak_gb, 2, " GB", "the whole process")


def low_rank() -> Iterator[Row]:
    """the 20-mass chain, and low-rank accuracy on Shaw-Pierre"""
    found = measure("low_rank_accuracy")[0]
    for orders, targets in ("cubic", (0.05, 2, 2e-3)), ("quintic", (0.005, 1, 4e-4)):
        name, source = f"Low-rank Shaw-Pierre, {orders}", "worse of generic and reducible"
        frequency, damping, error = found[orders]
        yield _at_most(f"{name}: frequency error", 100 * frequency, targets[0], " %", source)
        yield _at_most(f"{name}: damping error", 100 * damping, targets[1], " %", source)
        yield _at_most(f"{name}: mean test E_rel", error, targets[2], "", source)

    # The linear encoder runs first, and warms the caches.
    linear = python(TRAIN, "system=chain", "orders.encoder=1").metrics["modes"][0]
    usage = python(TRAIN, "system=chain")
    yield _in_imports("`system=chain`: 40 states, order 5", usage.seconds, 100)
    yield _at_most("`system=chain`: peak memory", usage.peak_gb, 2, " GB", "the whole process")
    errors = linear["test_error_mean"], usage.metrics["modes"][0]["test_error_mean"]
    yield Row(
        "`system=chain`: held-out error below a linear encoder's",
        f"{errors[0] / errors[1]:.3g} times",
        "at least 3 times",
        errors[0] >= 3 * errors[1],
        f"mean test E_rel {errors[1]:.3g}; linear {errors[0]:.3g}",
    )


_JOINT = recordings, shaker, dmd, long_record, joint_scaling, many_modes, many_channels
_SEPARATE = autograd, commands, scaling, low_rank
ITEMS: dict[str, Callable[[], Iterator[Row]]] = {
    item.__name__: item for item in (*_JOINT, *_SEPARATE)
}
