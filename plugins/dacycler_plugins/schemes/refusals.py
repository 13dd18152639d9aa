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
    """For a scheme whose covariances and derivatives cover the model's variables alone."""
    if setting.estimates:
        raise scheme.fault(
            f"{scheme.plugin_name} cannot estimate {setting.estimates[0]}. Use an ensemble filter "
            "or ienks.",
            "type",
        )


def sliding_window(scheme: Scheme, lag: int, shift: int, perfect: bool = True) -> Sliding | None:
    """None for a lag of 0."""
    if shift > max(lag, 1):
        fault = "it cannot exceed lag. Equal to it, the windows do not overlap."
        raise scheme.fault(fault, "shift")
    return Sliding(lag, shift, perfect) if lag else None


def refuse_r_factor(listed: Sequence[Inflation], scheme: Scheme) -> None:
    """For a scheme that has no separate update of the anomalies."""
    for own in listed:
        if isinstance(own, RFactor):
            raise own.fault(f"{scheme.plugin_name} does not take r_factor.")


def plain_factor(listed: Sequence[Inflation], scheme: Scheme) -> float:
    """For a scheme without members: the product of its inflations, which must be plain factors."""
    for own in listed:
        if not isinstance(own, Multiplicative) or own.when == "before":
            name = scheme.plugin_name
            raise own.fault(f"{name} takes only multiplicative inflation, after the analysis.")
    return prod(own.factor for own in listed if isinstance(own, Multiplicative))
