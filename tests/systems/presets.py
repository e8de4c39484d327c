"""The settings of the built-in systems."""

from foliations.settings import from_keywords

PRESETS = {
    name: from_keywords(system=name).system
    for name in (
        "shaw_pierre",
        "shaw_pierre_forced",
        "shaw_pierre_parametric",
        "car_following",
        "car_following_forced",
        "chain",
    )
}
SHAW_PIERRE, SHAW_PIERRE_FORCED = PRESETS["shaw_pierre"], PRESETS["shaw_pierre_forced"]
CAR_FOLLOWING, CAR_FOLLOWING_FORCED = PRESETS["car_following"], PRESETS["car_following_forced"]
SHAW_PIERRE_RAD_S = 2**0.25
