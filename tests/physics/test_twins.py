"""Profiles that were observed outside the product improve the model's own variables."""

import pytest

from profiles import Eastwards, twin


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["letkf", "envar"])
@pytest.mark.parametrize("world", ["air", "sea"])
def test_profiles_reduce_the_error_of_every_variable(world, scheme, install):
    install(Eastwards)
    shares = twin(world, scheme)
    assert shares.pop("ps", 0) < 1  # No sonde observes it.
    assert max(shares.values()) < 0.5
