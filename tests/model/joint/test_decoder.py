import numpy as np
import pytest
from joint_parts import plain_channels, rich_decoder

STATES = np.random.default_rng(0).uniform([-4, -9, -4, -9], [0.8, 9, 0.8, 9], (50, 4))


def test_the_channels_are_the_sum_of_the_tones():
    decoder = rich_decoder()
    assert decoder(STATES, 0.4) == pytest.approx(plain_channels(decoder, STATES, 0.4), abs=1e-12)


@pytest.mark.parametrize("mode", [0, 1])
def test_a_modes_own_decoder_is_the_whole_with_the_other_at_rest(mode):
    decoder, states = rich_decoder(), STATES.copy()
    states[:, 2 - 2 * mode] = -40
    own = decoder.of_modes([mode])(states[:, 2 * mode : 2 * mode + 2], 0.4)
    assert own == pytest.approx(plain_channels(decoder, states, 0.4), abs=1e-12)


def test_no_step_changes_a_fundamental_in_its_reference_channel():
    decoder = rich_decoder()
    change = np.random.default_rng(0).normal(size=len(decoder.values))
    moved = decoder.moved(change)
    assert moved.values == pytest.approx(decoder.values + change)
    assert np.diag(moved.shapes).tolist() == [1, 1]
    assert np.array_equal(moved.coefficients == 0, decoder.coefficients == 0)
