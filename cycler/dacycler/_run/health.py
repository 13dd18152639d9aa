"""Signs that a run is not doing what its user meant. They go to the log and to `status`."""

from collections import Counter
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacycler._core.arrays import Array, Mask, kernel
from dacycler._core.log import log
from dacycler._core.observations import ASSIMILATED, ENGINE_FLAGS
from dacycler._cycle.experiment import Experiment
from dacycler._observe.losses import blanks, extent_of, mostly_lost
from dacycler._observe.stream import Stream

_FAR = 10.0
"""An observation is far beyond this many standard deviations of the innovation."""
_ENOUGH = 3
"""Fewer bad observations than this in a window say nothing about the stream."""
_DIVERGED, _RECOVERED = 2.0, 1.7
"""The RMS innovation, in units of the expected one, at which the warning starts and ends."""
_LARGEST = 4.0
"""An innovation counts as at most this many of those units, so that gross errors do not decide."""
_REMEMBERED = (10, 50)
"""That RMS is over about this many windows, or this many observations if that is longer."""
_MISFIT = 30.0
"""An observation that is this many times larger or smaller than the model's is of another order."""
_REMARK, _MOST_REMARKS = "remark ", 200


class Health:
    """Watches the cycles. `state` is JSON, and is committed with them."""

    def __init__(self, experiment: Experiment, state: dict[str, Any] | None) -> None:
        self.experiment = experiment
        self.state = state or {"concerns": {}, "counts": {}, "innovations": {}}
        if "blanks" not in self.state:  # Release 0.1 did not tell losses from rows without a value.
            untold = deepcopy(self.state["counts"])
            self.state |= {"remarks": {}, "sizes": {}, "blanks": {}, "untold": untold}
        self._checks = [
            {
                stream.flags.index(check.flag): check.flag
                for check in stream.options.filters
                if not check.routine and check.flag not in ("", *ENGINE_FLAGS)
            }
            for stream in experiment.streams
        ]
        own_errors = experiment.scheme.background_error is not None
        self._needs_spread = experiment.config.analysis.assimilates and not own_errors
        self._telling = {}
        self._measured = {
            s.options.name: s for s in experiment.streams if not s.options.reader.simulated
        }
        for stream in experiment.streams:
            lost = [check.flag for check in stream.options.filters if check.judges_by_background]
            self._telling[stream.options.name] = np.isin(stream.flags, ["assimilated", *lost])

    def watch(
        self,
        cycle: int,
        streams: Mapping[str, Mapping[str, NDArray[Any]]],
        diagnostics: Mapping[str, NDArray[Any]],
        concerns: Mapping[str, str],
    ) -> None:
        """Take in a cycle's observations and diagnostics, and what it warns of."""
        for kind, concern in concerns.items():
            self._raise(cycle, kind, concern)
        self._hear(cycle)
        counts = diagnostics["count"].tolist()
        for (name, columns), by_flag, checks in zip(
            streams.items(), counts, self._checks, strict=True
        ):
            totals = self.state["counts"].setdefault(name, {})
            for flag, count in zip(self.experiment.flags, by_flag, strict=True):
                if count:
                    totals[flag] = totals.get(flag, 0) + count
            rejected = sum(by_flag[flag] for flag in checks)
            if rejected >= max(_ENOUGH, by_flag[ASSIMILATED] + 1):
                worst = checks[max(checks, key=by_flag.__getitem__)]
                self._raise(
                    cycle,
                    f"rejected {name}",
                    f"{name}: the filters rejected {rejected} of {rejected + by_flag[ASSIMILATED]} "
                    f"observations, most as {worst}. If the data are good, the background may "
                    "have drifted: add model_error or inflation, or loosen the filter",
                )
            self._compare(cycle, name, columns)
            if stream := self._measured.get(name):
                tally = self.state["blanks"].setdefault(name, {})
                for flag, count in blanks(stream, columns["value"], columns["qc"]).items():
                    tally[flag] = tally.get(flag, 0) + count
                self._compare_sizes(cycle, name, columns)
        if not any(by_flag[ASSIMILATED] for by_flag in counts):
            self._raise(cycle, "empty", "No observation to assimilate: analysis equals background")
        elif self._needs_spread and not any(diagnostics["background_spread"]):
            self._raise(
                cycle,
                "no spread",
                "The members are all equal, so an ensemble scheme cannot use the observations. "
                "Perturb the initial ensemble or add model_error",
            )

    def warnings(self, done: int) -> list[str]:
        """List the run's warnings so far, the gravest first. Old, rare concerns are dropped."""
        standing = {
            key: concern
            for key, concern in self.state["concerns"].items()
            if concern["last"] > done - 10 or concern["count"] > done / 100
        }
        found = [f"{concern['message']} ({_cycles(concern)})." for concern in standing.values()]
        streams = self.experiment.streams
        counts = [self.state["counts"][stream.options.name] for stream in streams]
        used = [stream for stream in streams if "assimilated" in counts[stream.number]]
        unused = [
            s for s in streams if s not in used and not (used and "monitored" in counts[s.number])
        ]
        if used and all(stream.options.bias_correction for stream in used):
            found.append(
                "Every assimilated stream has a bias_correction, so nothing anchors them: they "
                "will drift to the model's own bias. Leave a trusted stream uncorrected."
            )
        losses = (
            self._losses(stream)
            for name, stream in self._measured.items()
            if stream not in unused and f"rejected {name}" not in standing
        )
        found = [*filter(None, losses), *found, *self.state["remarks"].values()]
        reasons = [self._why_unused(stream, done) for stream in unused]
        scheme = self.experiment.config.analysis
        if not scheme.assimilates:
            reasons = [
                f"analysis.type is {scheme.plugin_name}, so this is a free run: the observations "
                "counted as assimilated passed the checks, and were only scored."
            ]
        elif used:
            return [f"A stream was never assimilated. {reason}" for reason in reasons] + found
        why = " ".join(reasons) or "The config lists no observations."
        return [f"NO OBSERVATION WAS ASSIMILATED. {why}", *found]

    def _losses(self, stream: Stream) -> str | None:
        name = stream.options.name
        counts = Counter(self.state["counts"][name]) - Counter(self.state["untold"].get(name, {}))
        return mostly_lost(stream, counts, self.state["blanks"].get(name, {}))

    def _hear(self, cycle: int) -> None:
        """Keep what has been assumed or warned of in the inputs. It is in the log already."""
        remarks, kept, concerns = (
            self.experiment.remarks,
            self.state["remarks"],
            self.state["concerns"],
        )
        for remark in remarks.take_passing():
            self._raise(cycle, f"{_REMARK}{remark.key}", str(remark).rstrip("."), lasting=True)
            passing = [key for key in concerns if key.startswith(_REMARK)]
            if len(passing) > _MOST_REMARKS:
                del concerns[min(passing, key=lambda key: concerns[key]["last"])]
        for remark in remarks.lasting():
            if remark.key not in kept and len(kept) < _MOST_REMARKS:
                kept[remark.key] = str(remark)

    def _compare_sizes(self, cycle: int, name: str, columns: Mapping[str, NDArray[Any]]) -> None:
        """Warn of values of another order of magnitude than the model's. Small windows pool."""
        value, background = columns["value"], columns["background"]
        now = _count_misfits(value, background, columns["error"], columns["background_spread"])
        before = self.state["sizes"].get(name, (0, 0, 0))
        small, large, compared = (int(old + new) for old, new in zip(before, now, strict=True))
        self.state["sizes"][name] = (small, large, compared) if compared < 20 else (0, 0, 0)
        told = self.state["concerns"].get(f"far {name}", {}).get("last") == cycle
        if any(now[:2]) and not told and max(small, large) >= max(_ENOUGH, 0.6 * compared):
            both = np.isfinite(value - background) & (value != 0)
            ours, theirs = (np.median(np.abs(column[both])) for column in (value, background))
            self._raise(
                cycle,
                f"size {name}",
                f"{name}: the observations (typically {ours:.3g}) are orders of magnitude from the "
                f"model's values ({theirs:.3g}). Their units may not be the model's: set the "
                "stream's units, or check its select",
            )

    def _why_unused(self, stream: Stream, done: int) -> str:
        name, cycle = stream.options.name, self.experiment.config.cycle
        counts = [(count, flag) for flag, count in self.state["counts"][name].items()]
        if flagged := [f"{count} {flag}" for count, flag in sorted(counts, reverse=True)]:
            hint = extent_of(stream) if max(counts)[1] == "off_grid" else ""
            return f"{name}: every observation was flagged: {', '.join(flagged)}.{hint}"
        if stream.source.times is None:
            return f"{name}: its reader found no observations."
        schedule = cycle.schedule
        times = *stream.source.times, schedule.window_of(1).start, schedule.window_of(done).end
        first, last, start, end = map(schedule.calendar.text, times)
        return (
            f"{name}: none fell in a window. The windows run from {start} to {end}, and its "
            f"observations from {first} to {last}. Check cycle.start."
        )

    def _compare(self, cycle: int, name: str, columns: Mapping[str, NDArray[Any]]) -> None:
        value, background = columns["value"], columns["background"]
        error, spread = columns["error"], columns["background_spread"]
        telling = self._telling[name][columns["qc"]]
        far, compared, squares, count = _tally(value, background, error, spread, telling)
        if count and self.experiment.config.analysis.assimilates:
            self._track(cycle, name, squares / count, count)
        if far >= _ENOUGH and far > compared / 2:
            both = np.isfinite(value - background)
            self._raise(
                cycle,
                f"far {name}",
                f"{name}: most observations (median {np.median(value[both]):.6g}) are far from the "
                f"background (median {np.median(background[both]):.6g}). Their units may not be "
                "the model's, or the ensemble has lost track",
            )

    def _track(self, cycle: int, name: str, square: float, count: int) -> None:
        """Follow a stream's mean squared innovation, which is 1 in a filter that is in order."""
        mean, warned = self.state["innovations"].get(name, (1.0, False))
        mean += (square - mean) * min(1 / _REMEMBERED[0], count / _REMEMBERED[1])
        diverging = bool(mean > (_RECOVERED if warned else _DIVERGED) ** 2)
        self.state["innovations"][name] = mean, diverging
        if diverging:
            remedy = "Raise the scheme's covariance"
            if self._needs_spread:
                remedy = "Add model_error or inflation, shorten the localization"
            self._raise(
                cycle,
                f"diverging {name}",
                f"{name}: the filter is diverging: innovations are at least {mean**0.5:.1f} times "
                f"what the spread and the observation error explain. {remedy}, or raise the "
                "stream's error if it is understated",
                lasting=warned,
            )

    def _raise(self, cycle: int, key: str, message: str, lasting: bool = False) -> None:
        """Note a concern. It is logged when it starts, and not again while it lasts."""
        old = self.state["concerns"].get(key, {"count": 0, "last": -1})
        if old["last"] != cycle - 1 and not lasting:
            log.warning(f"{message} (cycle {cycle}).", cycle=cycle)
        self.state["concerns"][key] = {"message": message, "count": old["count"] + 1, "last": cycle}


def _cycles(concern: Mapping[str, Any]) -> str:
    if concern["count"] == 1:
        return f"cycle {concern['last']}"
    return f"{concern['count']} cycles, most recently cycle {concern['last']}"


@kernel
def _tally(
    value: Array, background: Array, error: Array, spread: Array, telling: Mask
) -> tuple[int, int, float, int]:
    """Count the normalised innovations that are far, and all of them.

    Then give the sum of the limited squares of those marked `telling`, and their number.
    """
    far, compared, squares, count = 0, 0, 0.0, 0
    for n in range(len(value)):
        square = (value[n] - background[n]) ** 2 / (error[n] ** 2 + spread[n] ** 2)
        far += square > _FAR**2
        compared += square == square
        if telling[n]:
            squares, count = squares + min(square, _LARGEST**2), count + 1
    return far, compared, squares, count


@kernel
def _count_misfits(
    value: Array, background: Array, error: Array, spread: Array
) -> tuple[int, int, int]:
    """Count the values that are far too small, those far too large, and all that are not zero."""
    small, large, compared = 0, 0, 0
    for n in range(len(value)):
        observed, modelled = abs(value[n]), abs(background[n])
        if observed > 0 and modelled == modelled:
            small += observed * _MISFIT < modelled and modelled > spread[n]
            large += observed > _MISFIT * np.hypot(modelled, spread[n]) and observed > 3 * error[n]
            compared += 1
    return small, large, compared
