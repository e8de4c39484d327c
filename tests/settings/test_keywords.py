from pathlib import Path

import numpy as np
import pytest

from foliations.settings import Settings, from_keywords, from_plain
from foliations.support.notes import FoliationsError


def test_every_form_of_keyword():
    settings = from_keywords(
        dt=np.float32(0.5),
        delay=np.int64(32),
        modes=np.array([7.0, 19.0]),
        test=(2,),
        channel=1,
        output_dir=Path("out"),
        overwrite=np.True_,
        encoder="generic",
        conjugate_map="spline",
        training={"max_steps": 7},
        **{"orders.map": 5, "orders": "cubic"},
    )
    assert settings == from_plain(
        {
            "output_dir": "out",
            "overwrite": True,
            "data": {"dt": 0.5, "delay": 32, "modes": [7.0, 19.0], "test": [2]},
            "backbone": {"channel": 1},
            "encoder": {"kind": "generic"},
            "conjugate_map": {"kind": "spline"},
            "orders": {"map": 5, "encoder": 3},
            "training": {"max_steps": 7},
        }
    )


def test_open_groups_leave_the_defaults():
    assert from_keywords(encoder=None, orders="auto", forcing="auto", delay=None) == Settings()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dealy": 3}, "Did you mean 'data.delay'"),
        ({"orders": "qintic"}, "Did you mean 'quintic'"),
        ({"kind": "generic"}, "could mean forcing.kind or encoder.kind"),
        ({"foliations.2.map": "linear"}, "foliations has no entry 2"),
    ],
)
def test_unclear_keywords_are_refused(keywords, message):
    with pytest.raises(FoliationsError, match=message):
        from_keywords(**keywords)
