"""The settings of the built-in systems."""

import math
from dataclasses import replace

from foliations.settings.schema import SystemSettings

SHAW_PIERRE_RAD_S = 2**0.25
CAR_RAD_S = 0.63246

SHAW_PIERRE = SystemSettings(
    name="shaw_pierre",
    equations="foliations.systems.shaw_pierre:shaw_pierre",
    parameters={"k1": 1.0, "k2": 3.325, "c1": 0.05, "c2": 0.01, "alpha": 0.5, "beta": 0.0},
    dt=2 * math.pi / (19 * SHAW_PIERRE_RAD_S),
    samples=1350,
    train=12,
    validation=2,
    test=1,
    radius=[0.6, 0.6],
)
SHAW_PIERRE_FORCED = replace(
    SHAW_PIERRE,
    name="shaw_pierre_forced",
    parameters=SHAW_PIERRE.parameters | {"beta": 0.04},
    forcing_rad_s=[SHAW_PIERRE_RAD_S],
    train=16,
    test=4,
)
SHAW_PIERRE_PARAMETRIC = replace(
    SHAW_PIERRE,
    name="shaw_pierre_parametric",
    varied="alpha",
    varied_range=[0.4, 0.6],
    varied_test=0.48988,
    train=16,
)
CAR_FOLLOWING = SystemSettings(
    name="car_following",
    equations="foliations.systems.car_following:car_following",
    parameters={"cars": 5, "alpha": 0.75, "spacing": 2.0, "amplitude": 0.0},
    dt=2 * math.pi / (17 * CAR_RAD_S),
    samples=1000,
    train=16,
    validation=2,
    test=2,
    radius=[0.16, 0.44],
)
CAR_FOLLOWING_FORCED = replace(
    CAR_FOLLOWING,
    name="car_following_forced",
    parameters=CAR_FOLLOWING.parameters | {"amplitude": 0.1},
    forcing_rad_s=[CAR_RAD_S],
    radius=[0.12, 0.33],
)
CHAIN = SystemSettings(
    name="chain",
    equations="foliations.systems.chain:chain",
    parameters={"masses": 20},
    dt=0.25,
    samples=1200,
    train=16,
    validation=2,
    test=1,
    radius=[1.0, 2.0],
)

PRESETS = {
    system.name: system
    for system in (
        SHAW_PIERRE,
        SHAW_PIERRE_FORCED,
        SHAW_PIERRE_PARAMETRIC,
        CAR_FOLLOWING,
        CAR_FOLLOWING_FORCED,
        CHAIN,
    )
}
