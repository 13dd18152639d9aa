"""Tapers: functions of z = distance / half-width that are 1 at 0, and zero from 2 on."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from dacycler._core.arrays import kernel

Taper: TypeAlias = Literal["gaspari_cohn", "gaspari_cohn_squared", "gaussian", "linear", "boxcar"]
TAPERS: tuple[str, ...] = get_args(Taper)
DEFINITE = TAPERS[:2]
"""The tapers whose Schur product with a covariance is a covariance."""


@kernel
def taper(shape: int, z: float) -> float:
    """Evaluate the taper `TAPERS[shape]` at z half-widths."""
    if z >= 2:
        return 0.0
    if shape < 2:
        value = _gaspari_cohn(z)
        return value * value if shape else value
    if shape == 2:  # With the curvature of Gaspari and Cohn's at 0.
        return float(np.exp(-5 / 3 * z * z))
    return 1 - z / 2 if shape == 3 else 1.0


@kernel
def _gaspari_cohn(z: float) -> float:
    """Evaluate the function of Gaspari and Cohn (1999, eq. 4.10)."""
    if z <= 1:
        return 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    # Factorised, so that it cannot turn negative by rounding as it nears 0.
    return (2 - z) ** 4 * (z * (z + 2) - 1 / 2) / (12 * z)
