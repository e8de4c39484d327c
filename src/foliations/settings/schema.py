"""Every setting, as frozen dataclasses. `None` leaves a choice to the program."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Column: TypeAlias = int | str
EncoderKind: TypeAlias = Literal["generic", "local", "reducible"]
Constraint: TypeAlias = Literal["pointwise", "mean"]
MapKind: TypeAlias = Literal["polynomial", "spline", "linear", "null"]


@dataclass(frozen=True)
class SystemSettings:
    """A simulated system. Without `equations`, the records come from `data.path`."""

    name: str = "measured"
    equations: str | None = None  # "package.module:function" or "path/to/file.py:function"
    parameters: dict[str, Any] = field(default_factory=dict)  # keywords of that function
    channels: list[str] | None = None  # names of the states
    equilibrium: list[float] | None = None  # a guess
    forcing_rad_s: list[float] = field(default_factory=list)
    varied: str | None = None  # the keyword that differs between trajectories
    varied_range: list[float] | None = None
    varied_test: float | None = None
    dt: float | None = None
    samples: int = 1000
    train: int = 12
    validation: int = 2
    test: int = 1
    radius: list[float] = field(default_factory=lambda: [0.5, 0.5])  # range of starting distances


@dataclass(frozen=True)
class DataSettings:
    """Which samples to use, and how to turn them into modal coordinates."""

    path: str | list[str] | None = None
    variable: str | None = None
    channels: Column | list[Column] | None = None
    time: Column | None = None
    force: Column | list[Column] | None = (
        None  # a hammer's or shakers' columns, which are no channels
    )
    dt: float | None = None
    scale: float = 1.0  # multiplies every channel
    start: float | list[float] | None = None  # one value, or one for each record
    stop: float | list[float] | None = None
    test: list[int] = field(default_factory=list)
    validation: list[int] = field(default_factory=list)
    phase: Column | list[Column] | None = None
    forcing_hz: float | list[float] | None = None
    forcing_signals: Column | list[Column] | None = None  # the variables of `forcing=library`
    parameter: Column | list[float] | None = None
    decimate: int | None = None
    delay: int | None = None
    components: int | None = None
    modes: int | list[float] | None = None
    rank_by: Literal["energy", "decay", "residual"] = "energy"
    noise_floor: float | list[float] | None = None  # standard deviation, in each channel's units
    epsilon: float | None = None  # in modal coordinates


@dataclass(frozen=True)
class ForcingSettings:
    """The basis in which everything depends on the forcing. Left open, the data decide."""

    kind: Literal["none", "fourier", "polynomial", "chebyshev", "library"] | None = None
    nodes: int | list[int] | None = None  # for each phase; odd
    degree: int | None = None  # in a parameter, or of a library's functions
    shift: Literal["least_squares", "measure_preserving"] = "least_squares"


@dataclass(frozen=True)
class EncoderSettings:
    """The encoder of the modes of interest."""

    kind: EncoderKind | None = None
    constraint: Constraint | None = None
    rank: int | None = None  # 0 is the dense form
    ridge: float | None = None


@dataclass(frozen=True)
class MapSettings:
    """The conjugate map of the modes of interest."""

    kind: MapKind | None = None
    autonomous: bool | None = None
    knots: int | None = None


@dataclass(frozen=True)
class OrderSettings:
    """Polynomial orders of the modes of interest."""

    map: int | None = None
    encoder: int | None = None


@dataclass(frozen=True)
class FoliationSettings:
    """One entry of the `foliations` list. An open field follows its config group."""

    modes: list[int] | Literal["slowest", "rest"] = "rest"  # from 1, by rising frequency
    encoder: EncoderKind | None = None
    encoder_order: int | None = None
    constraint: Constraint | None = None
    rank: int | None = None
    ridge: float | None = None
    map: MapKind | None = None
    map_order: int | None = None
    autonomous: bool | None = None
    knots: int | None = None
    segments: list[int] | None = None
    focus: float | None = None  # samples count less where the other modes exceed this modal size


@dataclass(frozen=True)
class TrainingSettings:
    """The solver."""

    joint: bool | None = None  # fit all modes together to the recorded channels
    segments: int | list[int] | None = None  # the final length in steps, or every stage's
    max_steps: int = 100
    tolerance: float = 1e-3  # the relative fall of the loss that counts as converged
    patience: int = 4  # steps without a better validation error
    threads: int | None = None
    memory_gb: float | None = None


@dataclass(frozen=True)
class TrainerSettings:
    """Lightning objects in Hydra's `_target_` form, added to every Trainer of a run."""

    callbacks: list[dict[str, Any]] = field(default_factory=list)
    loggers: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class BackboneSettings:
    """What the backbones are given against."""

    channel: Column | None = None
    parameter: float | None = None
    equations: bool = True  # add the curves computed from a simulated system's equations


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run."""

    output_dir: str | None = None
    overwrite: bool = False
    seed: int = 0
    system: SystemSettings = field(default_factory=SystemSettings)
    data: DataSettings = field(default_factory=DataSettings)
    forcing: ForcingSettings = field(default_factory=ForcingSettings)
    encoder: EncoderSettings = field(default_factory=EncoderSettings)
    conjugate_map: MapSettings = field(default_factory=MapSettings)
    orders: OrderSettings = field(default_factory=OrderSettings)
    foliations: list[FoliationSettings] | None = None
    training: TrainingSettings = field(default_factory=TrainingSettings)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    backbone: BackboneSettings = field(default_factory=BackboneSettings)
