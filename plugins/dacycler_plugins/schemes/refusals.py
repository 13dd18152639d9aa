"""The checks that several schemes make of their setting."""

from collections.abc import Sequence
from math import prod

from dacycler.api import (
    Inflation,
    Scheme,
    Setting,
    Sliding,
)
from dacycler_plugins.inflations.fixed import Multiplicative, RFactor


def refuse_estimates(scheme: Scheme, setting: Setting) -> None:
    """Refuse `estimate` if a scheme's covariances and derivatives cover only model variables."""
    if setting.estimates:
        raise scheme.fault(
            f"{scheme.plugin_name} cannot estimate {setting.estimates[0]}. Use an ensemble filter "
            "or ienks.",
            "type",
        )


def sliding_window(scheme: Scheme, lag: int, shift: int, perfect: bool = True) -> Sliding | None:
    """Check `lag` and `shift`, and return the sliding window, or None for a lag of 0."""
    if shift > max(lag, 1):
        fault = "it cannot exceed lag. Equal to it, the windows do not overlap."
        raise scheme.fault(fault, "shift")
    return Sliding(lag, shift, perfect) if lag else None


def refuse_r_factor(listed: Sequence[Inflation], scheme: Scheme) -> None:
    """Refuse r_factor for a scheme that has no separate update of the anomalies."""
    for inflation in listed:
        if isinstance(inflation, RFactor):
            raise inflation.fault(f"{scheme.plugin_name} does not take r_factor.")


def plain_factor(listed: Sequence[Inflation], scheme: Scheme) -> float:
    """Return the product of the inflation factors, for a scheme without members.

    Only multiplicative inflation after the analysis is accepted.
    """
    for inflation in listed:
        if not isinstance(inflation, Multiplicative) or inflation.when == "before":
            name = scheme.plugin_name
            raise inflation.fault(
                f"{name} takes only multiplicative inflation, after the analysis."
            )
    return prod(inflation.factor for inflation in listed if isinstance(inflation, Multiplicative))
