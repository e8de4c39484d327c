import tracemalloc
from dataclasses import replace

import pytest

from foliations.modal.prepared import prepare
from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.solver.features import Features
from foliations.solver.fit import Fit
from foliations.solver.plan import complete, requests
from foliations.solver.start import starting_foliation, terms_of
from foliations.support.notes import FoliationsError, Notes
from foliations.systems.simulation import simulate
from foliations.training.resources import estimate, require_memory, require_room_for_dense_terms


def prepared_chain(masses, **more):
    sizes = {"train": 24, "samples": 120, "validation": 0, "test": 0}
    system = {f"system.{key}": value for key, value in sizes.items()}
    system["system.parameters"] = {"masses": masses}
    settings = from_keywords(system="chain", **system | more)
    return settings, prepare(simulate(settings.system, 0), settings, Notes())


@pytest.fixture(scope="module")
def chain():
    return prepared_chain(5)


def plan_for(chain, **changes):
    settings, prepared = chain
    return complete(replace(requests(settings, prepared)[0], **changes), prepared, settings)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"encoder_order": 9, "rank": 0}, "lower orders.encoder or data.modes, or set encoder"),
        ({"encoder_order": 400, "rank": 0}, "lower orders.encoder"),
        ({"rank": 5000}, "lower encoder.rank"),
        ({"modes": [1, 2, 3, 4], "encoder_order": 1, "map_order": 9}, "lower orders.map"),
    ],
)
def test_a_fit_too_large_is_refused_naming_its_setting(chain, changes, remedy):
    plan = plan_for(chain, **changes)
    with pytest.raises(FoliationsError, match=f"and 4 GB are available: {remedy}"):
        require_memory(plan, estimate(plan, chain[1], threads=2), 4 * 10**9)


@pytest.mark.parametrize(
    "changes",
    [
        {"encoder_order": 4, "rank": 0},
        {"encoder_order": 4, "rank": 20},
        {"encoder_order": 3, "rank": 0, "segments": [4]},
        {"modes": [1, 2], "encoder_order": 1, "map_order": 4},
        {"modes": [2, 3, 4, 5], "encoder_order": 2, "rank": 0, "map_order": 1},
    ],
    ids=str,
)
def test_the_estimate_bounds_the_measured_peak_closely(chain, changes):
    (settings, prepared), plan = chain, plan_for(chain, **changes)
    terms = terms_of(plan, prepared, 0)

    def one_step(data):
        start, source = starting_foliation(plan, prepared, terms), Features(terms, data, spare=0)
        Fit(plan, start, source, data.take([]), prepared.basis, settings.training).solver.step()

    one_step(prepared.train.take([slice(0, 40)]))  # loading the kernels takes memory too
    tracemalloc.start()
    try:
        one_step(prepared.train)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sum(estimate(plan, prepared, threads=1).bytes_by_remedy.values()) < 4 * peak


def test_a_hopeless_dense_encoder_is_refused_from_the_settings_alone():
    def check(dimension, **more):
        settings = from_keywords(system="chain", orders={"encoder": 9}, memory_gb=4, **more)
        require_room_for_dense_terms(settings, dimension)

    check(60)
    check(6, rank=0)
    with pytest.raises(FoliationsError, match=r"order 9 in 60 coordinates.*set encoder\.rank"):
        check(60, rank=0)


def test_a_memory_limit_that_narrows_the_choice_of_a_model_is_a_warning():
    given = {"system": "shaw_pierre", "orders": "auto", "encoder": "generic", "threads": 2}
    result = run(from_keywords(**given, memory_gb=0.012, **{"backbone.equations": False}))
    (warning,) = (text for text in result.notes.warnings if "training.memory_gb" in text)
    assert "0.012 GB are available" in warning
    (choice,) = (choice for choice in result.notes.choices if choice.key == "foliations")
    assert "no clearly better" not in choice.reason.partition("mode 2")[0]
