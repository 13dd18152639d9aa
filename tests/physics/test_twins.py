"""Profiles that were observed outside the product improve the model's own variables."""

import pytest

from profiles import Eastwards, twin


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["letkf", "envar"])
@pytest.mark.parametrize("world", ["air", "sea"])
def test_profiles_reduce_the_error_of_the_models_variables(world, scheme, install):
    install(Eastwards)
    shares = twin(world, scheme)
    shares.pop("ps", None)  # No sonde observes it, and it has few degrees of freedom to score.
    assert max(shares.values()) < 0.5
