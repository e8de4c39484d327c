from types import SimpleNamespace

import numpy as np
import pytest

from foliations.model.joint.decoder import Decoder
from foliations.solver.joint.evidence.review import with_clear_references


@pytest.mark.parametrize(("misfit", "reference"), [(0.02, 0), (0.08, 2)])
def test_a_reference_moves_only_if_it_is_fitted_far_worse(misfit, reference):
    """Channel 1 has the least residual, but little of the mode."""
    decoder = Decoder.constant(np.zeros(3)).with_mode(np.array([1, 0.01, 0.8j]), 0)
    residual = np.outer([misfit, 0.001, 0.01], np.sin(np.arange(100)))
    moved = with_clear_references(decoder, [SimpleNamespace(residual=residual, roots=np.ones(100))])
    assert moved.references.tolist() == [reference]
    assert (moved.coefficients == decoder.coefficients).all()
    assert moved.gauge[1].tolist() == [channel == reference for channel in range(3)]
