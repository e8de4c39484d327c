"""What the evidence makes of couplings that are written down, not fitted."""

from types import SimpleNamespace

import numpy as np
import pytest
from joint_parts import LINEAR, flow_of, flow_with

from foliations.model.joint.flow import Term, mixing_term
from foliations.model.joint.flow_kernels import BUMP, CONSTANT, CROSS, SILENT
from foliations.solver.joint.evidence.error_bars import _masked_sizes
from foliations.solver.joint.evidence.hidden_friction import hidden_friction
from foliations.solver.joint.evidence.phase_averages import _imitated
from foliations.solver.joint.evidence.priors import own_terms


@pytest.mark.parametrize(
    ("share", "determined", "rates"), [(0.0, 1.0, [2]), (0.5, 1.0, []), (0.0, 0.1, [])]
)
def test_a_share_is_tried_again_only_if_a_cross_term_does_its_work(share, determined, rates):
    flow = flow_of(LINEAR | {mixing_term(2, 0): share, Term(2, CROSS, 0, 0, 2.0): -1e-3})
    estimate = SimpleNamespace(flow=flow, determined=np.full(len(flow.values), determined))
    assert _imitated(estimate) == rates


@pytest.mark.parametrize("is_masked", [True, False])
def test_a_curve_is_free_at_its_quiet_end_only_if_another_mode_masks_it(is_masked):
    flow = flow_with("phase average").with_terms(t for t in own_terms(0, 0, 1) if t.kind == BUMP)
    path = flow.run(np.array([0.0, 0.0, 0.0 if is_masked else SILENT, 0.0]), 800, 0.0)
    noise = SimpleNamespace(precision=np.ones(2), floor=1e-6)
    decoder = SimpleNamespace(shapes=np.eye(2))
    estimate = SimpleNamespace(flow=flow, variances=flow.values, decoder=decoder, noise=noise)
    is_free = _masked_sizes(estimate, [SimpleNamespace(path=path)]) > 1e-9
    assert is_free.any() == is_masked
    assert (flow.kind[is_free] == BUMP).all() and (flow.bumps[is_free, 0] < 1 / 3).all()


@pytest.mark.parametrize(("other", "is_hidden"), [(0.0, True), (-8.0, False)])
def test_friction_may_hide_only_where_a_rubbing_mode_is_louder_in_every_record(other, is_hidden):
    flow = flow_of(LINEAR | {Term(0, CONSTANT): -0.005})
    paths = [flow.run(np.array([0.0, 0.0, level, 0.0]), 900, 0.0) for level in (0.0, other)]
    estimate = SimpleNamespace(flow=flow)
    amplitudes, growth, frequency = hidden_friction(estimate, paths, 0, [1])
    assert (np.interp(0.05, amplitudes, growth) > 0.1 * 0.005) == is_hidden
    assert not frequency.any() and hidden_friction(estimate, paths, 1, [1]) is None
