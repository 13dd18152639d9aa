"""What is wrong with a run, in plain words, and the setting to try.

A finding needs both a size that matters and more evidence than chance would give.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dacycler._core.arrays import Array
from dacycler._diagnosis.intervals import mean_and_margin
from dacycler._diagnosis.remedies import less_bias, less_spread, less_station_bias, more_spread
from dacycler._diagnosis.study import Study
from dacycler._interfaces.registry import registry

_SURE = 0.99
_ENOUGH = 100
"""The number of observations needed to judge a stream's error or spread."""
_SHORT = 10
"""In fewer scored cycles than this, a bias or a wrong spread may be due to the spin-up."""
_MISJUDGED = 1.1
_NARROW, _WIDE, _LOST = 1.5, 0.6, 4.0
"""The ratios of error to spread that mean too little spread, too much, and divergence."""
_PERSISTENT = 0.5
"""The autocorrelation of innovations that the analyses fail to remove."""
_REJECTED = 0.1
_OWN_WARNINGS = ("is diverging", "the filters rejected")
"""Phrases of the run's logged warnings that are judged again here, from the whole run."""


class Finding(NamedTuple):
    """One thing found in a run, in a sentence or two, and the setting to try."""

    text: str
    remedy: str = ""


class Verdict(NamedTuple):
    """A run's health. `state` is healthy, doubtful, diverged, or unjudged for lack of data."""

    state: str
    warnings: list[Finding]
    notes: list[str]
    """Remarks on what was found to be in order, or could not be judged."""


def judge(study: Study) -> Verdict:
    """Judge a run's health. The gravest warnings come first."""
    logged = study.record.attrs.get("warnings", [])
    rejudged = [warning for warning in logged if any(words in warning for words in _OWN_WARNINGS)]
    said = [Finding(warning) for warning in logged if warning not in rejudged]
    rejections = [finding for name in study.streams for finding in _rejections(study, name)]
    if not any(study.summary["count"]) or not _plugin(
        "scheme", study.config["analysis"], "assimilates"
    ):
        return Verdict("doubtful", said + rejections, [])
    if lost := list(_divergence(study)):
        return Verdict("diverged", lost + rejections + said, [])
    errors, notes, ratios = [], [], {}
    for name in study.streams:
        ratios[name], finding = _observation_error(study, name)
        if finding:
            errors.append(finding) if finding.remedy else notes.append(finding.text)
    spreads, doubts = list(_spread(study, ratios)), []
    biases = [finding for name in study.streams for finding in _stream_bias(study, name)]
    if short := study.done - study.skip < _SHORT:
        notes.append("The run is too short to tell a bias or a wrong spread from its spin-up.")
        doubts, spreads, biases = [finding.text for finding in spreads + biases], [], []
        notes += doubts
    if spreads:
        errors = [
            finding._replace(remedy="Fix the spread first, as it affects this estimate.")
            for finding in errors
        ]
    warnings = said + spreads + errors + biases
    for name in study.streams:
        warnings += [*_station_biases(study, name), *_withheld(study, name, notes)]
    if not study.is_twin and not study.series["count"].sel(flag="withheld").any():
        notes.append("Nothing is withheld, so the analysis has no independent score.")
    if few := study.summary["count"].max() < _ENOUGH:
        notes.append(f"No stream has the {_ENOUGH} observations that it takes to judge its error.")
    notes += [f"While it ran, it warned of {warning}" for warning in rejudged]
    state = "unjudged" if doubts or (few and (short or not study.is_twin)) else "healthy"
    return Verdict("doubtful" if warnings or rejections else state, warnings + rejections, notes)


def _plugin(kind: str, section: dict[str, Any], attribute: str) -> Any:
    """Return an attribute of a section's plugin class, or True if the plugin is not installed."""
    with contextlib.suppress(LookupError):
        return getattr(registry().find(kind, section["type"]), attribute)
    return True


def _with_units(value: float, units: str) -> str:
    return f"{value:.3g} {units}".strip()


def _mean(cycles: pd.DataFrame, name: str) -> tuple[float, float]:
    """Return a column's mean over the observations, and its margin of error."""
    counts = cycles["count"][cycles["count"] > 0]
    mean = cycles[name].sum() / (counts.sum() or np.nan)
    margin = mean_and_margin(
        ((cycles[name] - mean * counts).dropna() / counts.mean()).to_numpy(), _SURE
    )[1]
    return mean, margin if np.isfinite(margin) else 4 / (counts.sum() or np.nan) ** 0.5


def _error_over_spread(study: Study, cycles: slice) -> dict[str, float]:
    """Return a twin experiment's error over spread, for observed variables that have a spread."""
    observed = {
        study.record.groups[f"observations/{stream}"]["variable"] for stream in study.streams
    }
    means = study.series[["background_rmse", "background_spread"]].isel(time=cycles).mean("time")
    pairs = zip(
        study.variables,
        means.background_rmse.to_numpy(),
        means.background_spread.to_numpy(),
        strict=True,
    )
    return {
        name: error / spread for name, error, spread in pairs if spread > 0 and name in observed
    }


def _divergence(study: Study) -> Iterator[Finding]:
    """Look for filter divergence in the last sixth of the run.

    An understated observation error also makes innovations large, but it leaves them white.
    """
    latest = slice(study.done - max(study.done // 6, 1), None)
    if study.is_twin and (ratios := _error_over_spread(study, latest)):
        for name, ratio in ratios.items():
            if ratio > _LOST:
                text = f"In the last cycles, the error of {name} is {ratio:.1f} times its spread."
                yield Finding(text, more_spread(study))
        return
    for name, departures in study.departures.items():
        total, counts = (
            departures.assimilated[latest].sum(),
            study.series["count"].sel(stream=name)[latest],
        )
        large, low_spread = total.far > total["count"] / 3, total.ss < total.ee
        refused = _rejected(study, name, counts.sum("time"), "judges_by_background")
        if (
            large
            and low_spread
            and not departures.autocorrelation[0] < _PERSISTENT
            and total["count"] >= 10
        ):
            size = (total.zz / total["count"]) ** 0.5
            text = (
                f"In the last cycles, the innovations of {name} are {size:.1f} times "
                "what spread and error explain"
            )
            yield Finding(f"{text}, and the analyses do not remove them.", more_spread(study))
        elif sum(refused.values()) > max(total["count"], 10):
            yield Finding(
                f"In the last cycles, most of {name} is rejected as too far from the background.",
                more_spread(study),
            )


def _observation_error(study: Study, name: str) -> tuple[float, Finding | None]:
    """Return the ratio of the Desroziers estimate to the stated error, and any finding on it."""
    summary, units = study.summary.sel(stream=name), study.units(name, of_stream=True)
    square, margin = _mean(study.departures[name].assimilated[study.skip :], "ab")
    if summary["count"] < _ENOUGH or not square > 0:
        return 1.0, None
    ratio, stated = square**0.5, _with_units(float(summary.stated_error), units)
    estimate = _with_units(float(summary.observation_error), units)
    if 1 / _MISJUDGED <= ratio <= _MISJUDGED:
        return 1.0, Finding(
            f"The observation error of {name}, {stated}, is within 10% of its estimate, {estimate}."
        )
    if abs(square - 1) < margin:
        return 1.0, None
    given = next((s["error"] for s in study.config["observations"] if s["name"] == name), None)
    remedy = (
        f"Set observations.{name}.error={given * ratio:.3g}"
        if given
        else f"Multiply its files' errors by {ratio:.2f}"
    )
    way = "small" if ratio > 1 else "large"
    text = (
        f"The observation error of {name} looks too {way}: it is {stated}, and its Desroziers "
        f"estimate is {estimate}."
    )
    if abs(summary.autocorrelation[0]) > _PERSISTENT:
        text += " Its innovations persist, which makes that rough: judge by withheld observations."
    return ratio, Finding(
        text, f"{remedy}, run again with another archive.path, and repeat until the two agree."
    )


def _spread(study: Study, misjudged: dict[str, float]) -> Iterator[Finding]:
    """Look for a spread that is too small or too large.

    A misjudged observation error scales the spread with it, and is allowed for. Without a truth,
    the size of innovations cannot tell the two apart. But a spread that is too small leaves them
    to persist, and one that is too large makes them alternate.
    """
    more, less = more_spread(study), less_spread(study)
    ratios = _error_over_spread(study, slice(study.skip, None)) if study.is_twin else {}
    scale = float(np.median(list(misjudged.values())))
    for name, ratio in ratios.items():
        gaps = (study.scored.background_rmse - study.scored.background_spread).sel(variable=name)
        if not _keeps_its_sign(gaps.to_numpy()):
            continue
        text = f"the background's error in {name} is {ratio:.2g} times its spread."
        if min(ratio, ratio / scale) > _NARROW:
            yield Finding(f"The spread is too small: {text}", more)
        elif ratio < _WIDE and ratio / scale < 1 / _NARROW:
            yield Finding(f"The spread is too large: {text}", less)
    for name in () if ratios else study.streams:
        summary = study.summary.sel(stream=name)
        size, correlation = float(summary.chi_square) ** 0.5, float(summary.autocorrelation[0])
        text = f"the innovations of {name} are {size:.2g} times what spread and error explain"
        if summary["count"] >= _ENOUGH and size > _MISJUDGED and correlation > _PERSISTENT / 2:
            yield Finding(f"The spread looks too small: {text}, and they persist.", more)
        elif (
            summary["count"] >= _ENOUGH and size < 1 / _MISJUDGED and correlation < -_PERSISTENT / 4
        ):
            yield Finding(f"The spread looks too large: {text}, and they alternate.", less)


def _keeps_its_sign(series: Array) -> bool:
    """Say whether a series is clearly on one side of zero.

    Its signs are counted too, since a trend, as in slow filter divergence, widens the margin.
    """
    mean, margin = mean_and_margin(series, _SURE)
    steady = len(series) >= 3 * _SHORT and np.mean(series * mean > 0) > 0.9
    return bool(abs(mean) > margin or steady)


def _stream_bias(study: Study, name: str) -> Iterator[Finding]:
    cycles = study.departures[name].assimilated[study.skip :]
    mean, margin = _mean(cycles, "z")
    if abs(mean) > max(margin, 0.3) and cycles["count"].sum() >= _ENOUGH:
        size = _with_units(_mean(cycles, "b")[0], study.units(name, of_stream=True))
        yield Finding(f"{name} is biased by {size} against the background.", less_bias(study, name))


def _station_biases(study: Study, name: str) -> Iterator[Finding]:
    departures, units = study.departures[name], study.units(name, of_stream=True)
    stations = departures.stations[departures.stations.cycles >= 5]
    if len(stations) < 3:
        return
    means = stations.z / stations["count"]
    scatter = np.median((stations.zz / stations["count"]) ** 0.5)
    steady = float(np.clip(np.nan_to_num(departures.autocorrelation[0]), 0, 0.8))
    chance = 5 * scatter * ((1 + steady) / (1 - steady) / stations.cycles) ** 0.5
    gaps = (means - means.median()).abs()
    # The background's own error may last at a station that is never assimilated.
    biased = (
        gaps[gaps > chance.clip(lower=scatter * (1 + 2 * stations.withheld / stations["count"]))]
        .sort_values(ascending=False)
        .index
    )
    if len(biased):
        sizes = (stations.b / stations["count"])[biased[:5]]
        listed = ", ".join(
            f"{station} by {_with_units(size, units)}" for station, size in sizes.items()
        )
        some = (
            f"{len(biased)} stations of {name} are"
            if biased[1:].size
            else f"A station of {name} is"
        )
        text = f"{some} biased against the background: {listed}{', …' * (len(biased) > 5)}."
        yield Finding(text, less_station_bias(study, name))


def _withheld(study: Study, name: str, notes: list[str]) -> Iterator[Finding]:
    cycles, units = study.departures[name].withheld[study.skip :], study.units(name, of_stream=True)
    if cycles["count"].sum() < 10:
        return
    before, after = (_with_units(_mean(cycles, key)[0] ** 0.5, units) for key in ("bb", "aa"))
    loss, margin = _mean(cycles.assign(loss=cycles.aa - cycles.bb), "loss")
    text = (
        f"At the withheld observations of {name}, the analysis misses by {after} and the "
        f"background by {before}."
    )
    squares = study.departures[name].stations.query("withheld > 0").aa
    if len(squares) >= 5 and (share := squares.max() / cycles.aa.sum()) > 0.8:
        text += f" One station, {squares.idxmax()}, makes {share:.0%} of the squared misses."
    if loss > margin:
        yield Finding(
            text, "Shorten analysis.localization.half_width, or raise the stream's error."
        )
    elif loss < 0:
        notes.append(text)


def _rejected(
    study: Study, name: str, counts: Any, attribute: str, wanted: bool = True
) -> dict[str, int]:
    """Count by flag what was rejected by a stream's filters whose `attribute` is `wanted`."""
    filters = [
        f
        for stream in study.config["observations"]
        if stream["name"] == name
        for f in stream["filters"]
    ]
    flags = {
        _plugin("filter", section, "flag")
        for section in filters
        if _plugin("filter", section, attribute) == wanted
    }
    flags -= {"withheld", "monitored"}
    return {str(flag): int(n) for flag, n in counts.to_series().items() if flag in flags and n}


def _rejections(study: Study, name: str) -> Iterator[Finding]:
    counts = study.scored["count"].sel(stream=name).sum("time")
    rejected, passed = _rejected(study, name, counts, "routine", False), int(counts[:2].sum())
    if (total := sum(rejected.values())) > max(_REJECTED * (total + passed), 5):
        worst = max(rejected, key=rejected.__getitem__)
        text = f"The checks reject {total / (total + passed):.0%} of {name}, most as {worst}."
        yield Finding(
            text,
            f"If the data are good, loosen that check in observations.{name}.filters, or widen "
            "the spread.",
        )
