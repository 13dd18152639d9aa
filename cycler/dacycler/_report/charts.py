"""The page's charts. Names from the data are drawn as text, never as mathematics."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dacycler._core.arrays import Array
from dacycler._diagnosis.diagnose import cycle_scores
from dacycler._diagnosis.study import Study

BACKGROUND, ANALYSIS, SPREAD = "#d55e00", "#0072b2", "#666666"
_POINTS, _TEETH = 400, 40
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
}
_STANDARD = {"time", "cycle", "log_evidence", "marginal_log_evidence"}


class Chart(NamedTuple):
    """A picture, as a data URL."""

    caption: str
    url: str


def data_url(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Use the report's style, not the user's matplotlib settings. Missing glyphs become boxes."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        yield


def panels(columns: int, heights: Sequence[float] = (2.7,), **options: Any) -> tuple[Figure, Any]:
    """Make a figure as wide as the page, and its axes (row, column)."""
    figure = Figure((10.5, sum(heights) + 0.4), layout="constrained")
    return figure, figure.subplots(
        len(heights), columns, squeeze=False, height_ratios=heights, **options
    )


def finished(figure: Figure, caption: str) -> Chart:
    """Render a figure as a chart, with one legend for all its panels."""
    labelled = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if labelled:
        figure.legend(
            labelled.values(), labelled, loc="outside upper center", ncols=min(len(labelled), 5)
        )
    figure.savefig(file := io.BytesIO(), format="png", dpi=110)
    return Chart(caption, data_url("png", file.getvalue()))


def labelled(text: str, units: str) -> str:
    return f"{text} ({units})" if units else text


def _blocks(table: Any) -> Any:
    """Group a series or table by cycles, into no more groups than a chart can show."""
    width = -(-len(table) // _POINTS)
    return table.groupby(np.arange(len(table)) // width * width + (width + 1) / 2)


def _draw(axes: Axes, values: "pd.Series[Any]", style: str = "-", **options: Any) -> None:
    values = values.dropna()
    axes.plot(values.index, values, style, marker="." if len(values) < 30 else None, **options)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _by_cycle(axes: Axes, values: Any, style: str = "-", **options: Any) -> None:
    _draw(axes, _blocks(pd.Series(np.asarray(values, float))).mean(), style, **options)
    axes.set_xlabel("cycle")


def sawtooth(study: Study, name: str) -> Chart:
    """Chart a variable's spread, and in a twin experiment (OSSE) its error."""
    figure, ((whole, latest),) = panels(2)
    series, cycles = study.series.sel(variable=name), np.arange(study.done)[-_TEETH:]
    for kind, label, colour in (("rmse", "error", ANALYSIS), ("spread", "spread", SPREAD)):
        if f"analysis_{kind}" in series and series[f"background_{kind}"].any():
            both = np.column_stack(
                [series[f"{stage}_{kind}"] for stage in ("background", "analysis")]
            )
            latest.plot(np.repeat(cycles + 1, 2), both[cycles].ravel(), color=colour)
            _by_cycle(whole, both[:, 1], color=colour, label=f"RMS {label}")
    recent = f"before and after each analysis, last {len(cycles)} cycles"
    for axes, title in ((whole, "after each analysis, whole run"), (latest, recent)):
        axes.set(
            title=f"{name}: {title}",
            xlabel="cycle",
            ylabel=labelled(name, study.units(name)),
            ylim=(0, None),
        )
    latest.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return finished(
        figure,
        f"{name}. On the right, each slope is a forecast and each vertical step an analysis.",
    )


def statistics(study: Study, name: str) -> Chart:
    """Chart a stream's O-B, O-A and counts, assimilated beside withheld."""
    departures, units = study.departures[name], study.units(name, of_stream=True)
    kinds = {"assimilated": departures.assimilated} | {"withheld": departures.withheld}
    kinds = {
        kind: table
        for kind, table in kinds.items()
        if kind == "assimilated" or table["count"].any()
    }
    figure, axes = panels(len(kinds), (2.6, 0.9), sharex=True, sharey="row")
    for (upper, lower), (kind, table) in zip(axes.T, kinds.items(), strict=True):
        counts = _blocks(table)["count"]
        means = _blocks(table).sum().div(counts.sum().replace(0, np.nan), axis=0)
        upper.axhline(0, color="#cccccc")
        _draw(upper, means.bb**0.5, color=BACKGROUND, label="RMS O-B")
        _draw(upper, means.aa**0.5, color=ANALYSIS, label="RMS O-A")
        _draw(
            upper,
            (means.ee + means.ss) ** 0.5,
            "--",
            color="black",
            label="expected RMS O-B",
        )
        _draw(upper, means.ss**0.5, "--", color=SPREAD, label="spread")
        _draw(upper, means.b, color="#009e73", label="bias (mean O-B)")
        _draw(lower, counts.mean(), color=SPREAD)
        upper.set_title(f"{name}: {kind}")
        lower.set_xlabel("cycle")
    axes[0, 0].set_ylabel(labelled("observation - H(x)", units))
    axes[1, 0].set(
        ylabel="count", ylim=(0, 1.15 * max(1, *(table["count"].max() for table in kinds.values())))
    )
    return finished(
        figure,
        "O-B and O-A are the observation minus the background and the analysis. RMS O-B should "
        "follow the black line, which combines spread and observation error, and the bias should "
        "stay near 0.",
    )


def calibration(study: Study, name: str) -> Chart:
    """Chart a stream's rank histogram, CRPS and the autocorrelation of its innovations."""
    figure, ((ranks, crps, white),) = panels(3, (2.2,))
    summary = study.summary.sel(stream=name)
    if "ranks" in summary and summary.ranks.any():
        bins = summary.sizes["rank"]
        ranks.bar(
            (np.arange(bins) + 0.5) / bins,
            100 * summary.ranks / summary.ranks.sum(),
            0.9 / bins,
            color=ANALYSIS,
        )
        ranks.axhline(100 / bins, color="black", linestyle="--")
        ranks.set(
            title="rank histogram",
            xlabel="share of members below the observation",
            ylabel="% of observations",
        )
        _by_cycle(crps, study.series.crps.sel(stream=name), color=BACKGROUND)
        units = study.units(name, of_stream=True)
        crps.set(title="CRPS of the background", ylabel=labelled("CRPS", units), ylim=(0, None))
    else:
        _absent(ranks, "no ensemble to rank")
        _absent(crps, "")
    if summary.autocorrelation.notnull().any():
        white.bar(summary.lag, summary.autocorrelation.fillna(0), color=SPREAD)
        white.axhline(0, color="black")
        white.set(
            title="innovations at one sensor",
            xlabel="cycles apart",
            ylabel="correlation",
            ylim=(-1, 1),
        )
    else:
        _absent(white, "no sensor reports twice")
    return finished(
        figure,
        "A U-shaped rank histogram means too little spread or observation error, a dome too much, "
        "and a slope a bias. An optimal filter's innovations are uncorrelated.",
    )


def _absent(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, why, ha="center", color=SPREAD)
    axes.set_axis_off()


def profile(
    title: str, units: str, levels: Array, vertical: Mapping[str, Any], lines: Mapping[str, Array]
) -> Chart:
    """Chart lines against a vertical coordinate, which has a `name` and perhaps CF attributes."""
    figure, ((axes,),) = panels(1, (3.2,))
    figure.set_figwidth(6)
    for label, values in lines.items():
        axes.plot(values, levels, marker=".", label=label)
    axes.axvline(0, color="#cccccc")
    axes.set(
        title=title, xlabel=units, ylabel=labelled(vertical["name"], vertical.get("units", ""))
    )
    if vertical.get("positive") == "down" or "pressure" in str(vertical.get("standard_name")):
        axes.invert_yaxis()
    return finished(figure, f"{title}, after the spin-up.")


def scheme_series(study: Study) -> list[Chart]:
    """Chart whatever the scheme has archived, such as its minimiser's costs and gradients."""
    kinds: dict[str, list[str]] = {}
    for name, series in study.series.data_vars.items():
        if series.dims == ("time",) and name not in _STANDARD and series.notnull().any():
            kinds.setdefault(str(name).partition("_")[0], []).append(str(name))
    if not kinds:
        return []
    figure, (row,) = panels(len(kinds), (2.2,))
    for axes, (kind, names) in zip(row, kinds.items(), strict=True):
        for name in names:
            _by_cycle(axes, study.series[name])
        axes.set_title((kind if names[1:] else names[0]).replace("_", " "))
        if names[1:]:
            axes.legend([name.partition("_")[2] for name in names], fontsize=8)
        if names[1:] and all((study.series[name].fillna(1) > 0).all() for name in names):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
    return [
        finished(
            figure,
            "The scheme's own figures. A minimiser should converge in every cycle, with a "
            "much smaller gradient than it began with.",
        )
    ]


def estimate(study: Study, name: str, mean: Array, spread: Array) -> Chart:
    """Chart a scalar that is estimated with the state."""
    figure, ((axes,),) = panels(1, (2,))
    _by_cycle(axes, mean, color=ANALYSIS, label="analysis")
    for side in (-1, 1):
        _by_cycle(axes, mean + side * spread, "--", color=SPREAD, label="± one spread")
    axes.set_ylabel(labelled(name, study.units(name)))
    return finished(figure, f"The estimate of {name}.")


def timings(study: Study) -> Chart:
    figure, ((axes,),) = panels(1, (2,))
    for step in study.series.step.to_numpy():
        _by_cycle(axes, study.series.seconds.sel(step=step), label=str(step))
    axes.set(ylabel="seconds", ylim=(0, None))
    return finished(figure, f"The cycles took {float(study.series.seconds.sum()):,.1f} s in all.")


def overlay(studies: Sequence[Study], names: Sequence[str], score: str) -> Chart:
    """Chart one score of several runs."""
    figure, ((axes,),) = panels(1)
    for number, (study, name) in enumerate(zip(studies, names, strict=True), 1):
        series = dict(cycle_scores(study))[score]
        _by_cycle(axes, series, label=f"{number}: {name}")
    axes.set(title=labelled(score, series.units), ylim=(0, None))
    return finished(figure, "Each run is drawn against its own cycle numbers.")
