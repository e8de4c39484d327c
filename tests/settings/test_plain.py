import random

import numpy as np
import pytest
import yaml

from foliations.settings import Settings, from_keywords, from_plain, to_plain, with_choices
from foliations.settings.groups import options_of
from foliations.settings.keys import assign, leaf_keys
from foliations.support.notes import Choice, FoliationsError


def given(settings):
    plain = {}
    for key, value in settings.items():
        assign(plain, key, value)
    return from_plain(plain)


def through_yaml(settings):
    return from_plain(yaml.safe_load(yaml.safe_dump(to_plain(settings))))


@pytest.mark.parametrize("system", options_of("system"))
def test_settings_survive_yaml(system):
    assert through_yaml(from_keywords(system=system)) == from_keywords(system=system)


def test_names_that_look_like_values_survive_yaml():
    names = ["1", 1, "true", "null", "1e3", "auto"]
    assert through_yaml(from_keywords(channels=names)).data.channels == names


def test_auto_and_none_leave_the_choice_open():
    plain = {"encoder": {"kind": "auto"}, "data": {"delay": "auto", "test": None}, "orders": None}
    assert from_plain(plain) == Settings()
    assert given({"output_dir": "auto"}).output_dir == "auto"


def test_values_take_their_settings_types():
    settings = given({"data.dt": "1e-3", "data.test": 2, "data.modes": [7, 0.5], "seed": 3.0})
    assert (settings.data.dt, settings.data.test, settings.data.modes) == (0.001, [2], [7.0, 0.5])
    assert type(settings.seed) is int


@pytest.mark.parametrize(
    ("plain", "suggestion"),
    [
        ({"data": {"dealy": 3}}, "data.delay"),
        ({"delay": 3}, "data.delay"),
        ({"dt": 3}, "data.dt"),
        ({"data": {"channel": 3}}, "data.channels"),
        ({"system": {"sample": 3}}, "system.samples"),
        ({"encoder": {"order": 3}}, "orders.encoder"),
        ({"encoder": {"rnk": 3}}, "encoder.rank"),
        ({"outputdir": "x"}, "output_dir"),
        ({"encodr": "generic"}, "encoder"),
        ({"encoder": {"kind": "generc"}}, "generic"),
        ({"foliations": [{}, {"map_ordr": 3}]}, "foliations.1.map_order"),
    ],
)
def test_a_mistyped_name_gets_the_nearest(plain, suggestion):
    with pytest.raises(FoliationsError, match=f"Did you mean '{suggestion}'"):
        from_plain(plain)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data.dt": 0}, "data.dt must be above 0"),
        ({"data.dt": float("nan")}, "data.dt must be a finite number"),
        ({"data.delay": True}, "data.delay must be a whole number"),
        ({"data.delay": 2.5}, "data.delay must be a whole number"),
        ({"data.modes": 7.1}, "data.modes must be a whole number, or a list"),
        ({"data.modes": 0}, "data.modes must be above 0"),
        ({"data.modes": []}, "data.modes is an empty list"),
        ({"data.test": [0]}, "numbering starts at 1"),
        ({"data.test": [1, 1]}, "data.test names something twice"),
        ({"data.test": [1], "data.validation": [1]}, "record 1 is in both"),
        ({"backbone.channel": 0}, "numbering starts at 1"),
        ({"data.start": [0, 3], "data.stop": 2}, "must be later than data.start"),
        ({"data.start": [0, 1], "data.stop": [2]}, "data.start has 2 values"),
        ({"seed": -1}, "seed must be 0 or more"),
        ({"forcing.nodes": 18}, "forcing.nodes must be odd"),
        ({"training.segments": [100, 20]}, "must rise"),
        ({"data.phase": 2, "data.forcing_hz": 3}, "Keep one of them"),
        ({"data.path": "a", "forcing.kind": "fourier"}, "needs a forcing phase"),
        ({"data.path": "a", "forcing.kind": "chebyshev"}, "needs a parameter"),
        ({"data.path": "a", "backbone.parameter": 1}, "no parameter varies"),
        ({"data.path": "a", "system.equations": "m:f"}, "is simulated"),
        ({"data.test": [1], "system.equations": "m:f"}, "Set system.test instead"),
        ({"data.scale": 2, "system.equations": "m:f"}, "data.scale is for recordings"),
        ({"system.dt": 0.1}, "Set data.dt instead"),
        ({"system.equations": "model.py"}, "file.py:function"),
        ({"system.equations": "m:f", "system.radius": [2, 1]}, "lowest, highest"),
        ({"system.equations": "m:f", "system.varied": "k"}, "go together"),
        ({"data.parameter": "p", "encoder.kind": "reducible", "orders.map": 3}, "changes the freq"),
        ({"data.parameter": "p", "foliations": [{"encoder": "reducible"}]}, "0.encoder=reducible"),
        ({"data.parameter": "p", "conjugate_map.autonomous": True}, "one map for all"),
        ({"foliations": [{"modes": [1, 2]}, {"modes": [2]}]}, "both take 2"),
        ({"foliations": [{"modes": [1, 2], "map": "spline"}]}, "describes one mode"),
        ({"foliations": [{"map_order": 0}]}, "foliations.0.map_order must be 1 or more"),
        ({"data": 3}, "data must hold keys"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(FoliationsError, match=message):
        given(settings)


def test_any_value_under_any_key_is_taken_or_refused_clearly():
    values = [None, True, -1, 0, 3, 10**400, 0.5, float("inf"), "", "x", "auto", [], [1], [2, 1]]
    values += [["a"], [None], [[1]], [{}], [{"modes": 1}], {}, object()]
    generator = random.Random(0)
    taken = 0
    for _ in range(1500):
        keys = generator.sample(leaf_keys(), 2)
        try:
            settings = given({key: generator.choice(values) for key in keys})
        except FoliationsError:
            continue
        taken += 1
        assert from_plain(to_plain(settings)) == settings
    assert taken > 50


def test_choices_fill_in_the_settings():
    choices = [
        Choice("data.delay", np.int64(32), ""),
        Choice("foliations", [{"modes": [1]}, {"modes": (2, 3)}], ""),
        Choice("foliations.1.ridge", 0.1, ""),
    ]
    settings = with_choices(Settings(seed=4), choices)
    assert (settings.seed, settings.data.delay) == (4, 32)
    assert [(entry.modes, entry.ridge) for entry in settings.foliations] == [
        ([1], None),
        ([2, 3], 0.1),
    ]
