"""Running a config under every combination of some values, and ranking the combinations."""

import hashlib
import itertools
import json
import logging
import multiprocessing
import os
import signal
import statistics
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from dacycler._archive.reader import Archive
from dacycler._archive.record import read_record
from dacycler._archive.store import open_store
from dacycler._calls.commands import run
from dacycler._config.load import ConfigSource, load_config
from dacycler._config.sections import Config, science
from dacycler._core.errors import DacyclerError, InputError, RunError, suggest
from dacycler._core.log import log
from dacycler._core.scores import EVIDENCE
from dacycler._cycle.experiment import Experiment
from dacycler._ensemble.plan import usable_cores
from dacycler._options.base import resolve

_MOST_RUNS = 10_000
_SCORES = {"variables": "analysis_rmse", "streams": "withheld_analysis_rms"}
_EVIDENCE = "evidence"


@dataclass(frozen=True)
class _Run:
    settings: dict[str, Any]
    """The values that tell its combination from the others."""
    seed: int
    path: str
    cycles: int
    overrides: dict[str, Any]


def sweep(
    config: ConfigSource,
    values: Mapping[str, Sequence[Any]],
    *,
    output: str | os.PathLike[str] | None = None,
    by: str | None = None,
    skip: int | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Run every combination of `values`, which maps dotted keys to lists, and rank them.

    Scores are averaged over the values of `seed`. `by` names a variable, to rank by its error
    against a twin's truth, or a stream, to rank by its withheld observations; or it is `evidence`,
    for minus the log evidence of an observation. Each run has an
    archive in the folder `output`, so a second call does only what is left.
    """
    if workers is not None and workers < 1:
        raise InputError("A sweep needs at least one worker.")
    combinations, seeds = _combinations(values)
    varied = [key for key in values if key != "seed" and len(values[key]) > 1]
    runs, targets = [], set()
    for combination in combinations:
        configs = [load_config(config, combination | seed) for seed in seeds]
        configs[0].cycle.require_end()
        targets.add(_target(Experiment(configs[0]), by))
        if skip is not None and not 0 <= skip < configs[0].cycle.total:
            raise InputError(f"Cannot skip {skip} cycles of {configs[0].cycle.total}.")
        settings = {key: combination[key] for key in varied}
        runs.append([_plan(seeded, settings, combination, output) for seeded in configs])
    if len(targets) > 1:
        raise InputError("The combinations have no score in common. Say what to rank them by.")
    ((kind, name),) = targets
    distinct = list({planned.path: planned for group in runs for planned in group}.values())
    failures = dict(_perform_all(config, distinct, workers or usable_cores()))
    statuses = {
        planned.path: Archive(planned.path).status(skip)
        for planned in distinct
        if planned.path not in failures
    }
    score = _evidence_in_common(statuses.values()) if kind == _EVIDENCE else _SCORES[kind]
    ranking = [_score(group, statuses, failures, (kind, name, score)) for group in runs]
    ranking.sort(key=lambda row: (row["score"] is None, row["score"] or 0))
    return {
        "score": f"minus {score}" if kind == _EVIDENCE else score,
        "of": name,
        "ranking": ranking,
    }


def _evidence_in_common(statuses: Collection[Mapping[str, Any]]) -> str:
    """Choose the evidence that all runs have: joint and marginal densities are not comparable."""
    joint, marginal = EVIDENCE
    return joint if all(status[joint] != status[marginal] for status in statuses) else marginal


def _combinations(
    values: Mapping[str, Sequence[Any]],
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """List the overrides of each combination, and those of each seed."""
    count = 1
    for key, choices in values.items():
        if (
            isinstance(choices, str | Mapping)
            or not hasattr(choices, "__len__")
            or not len(choices)
        ):
            raise InputError(f"{key} needs a list of values to sweep over.")
        if key == "archive.path":
            raise InputError("A sweep names its own archives. Set its output, not archive.path.")
        count *= len(choices)
    if count > _MOST_RUNS:
        raise InputError(f"That is {count:,} runs, and a sweep may have {_MOST_RUNS:,}.")
    lists = {
        key: [getattr(v, "item", lambda v=v: v)() for v in choices]
        for key, choices in values.items()
    }
    seeds = [{"seed": seed} for seed in lists.pop("seed", ())] or [{}]
    return [
        dict(zip(lists, chosen, strict=True)) for chosen in itertools.product(*lists.values())
    ], seeds


def _target(experiment: Experiment, by: str | None) -> tuple[str, str]:
    """Find where a run's score is in its status."""
    kinds = dict.fromkeys(experiment.grid.variables if experiment.truth else (), "variables")
    for stream in experiment.config.observations:
        if any(check.flag == "withheld" for check in stream.filters):
            kinds.setdefault(stream.name, "streams")
    if experiment.config.observations:
        kinds.setdefault(_EVIDENCE, _EVIDENCE)
    if not kinds:
        raise experiment.config.fault("there is nothing to rank by.", "observations")
    if by is not None and by not in kinds:
        raise InputError(
            f"{by} is neither a twin's variable nor a stream that withholds. {suggest(by, kinds)}"
        )
    name = by or next(iter(kinds))
    return kinds[name], name


def _plan(
    config: Config,
    settings: dict[str, Any],
    overrides: dict[str, Any],
    output: str | os.PathLike[str] | None,
) -> _Run:
    """Plan a run. Its archive is named for all that decides it, so is never resumed wrongly."""
    location = config.archive.path
    beside = str(open_store(location.written, location.folder)).removesuffix(".zarr") + "-sweep"
    folder = beside if output is None else str(open_store(output))
    text = json.dumps([science(resolve(config), config), config.cycle.total], sort_keys=True)
    path = f"{folder}/{hashlib.blake2b(text.encode(), digest_size=6).hexdigest()}.zarr"
    overrides = overrides | {"seed": config.seed, "archive.path": path}
    return _Run(settings, config.seed, path, config.cycle.total, overrides)


def _perform_all(
    config: ConfigSource, runs: Sequence[_Run], workers: int
) -> Iterator[tuple[str, str]]:
    """Perform the unfinished runs, and yield the path and the error of each that fails."""
    records = [read_record(open_store(planned.path)) for planned in runs]
    waiting = [
        planned
        for planned, record in zip(runs, records, strict=True)
        if record is None or record.cycles_done < planned.cycles
    ]
    outcomes = (
        ((planned, _perform(config, planned.overrides, None)) for planned in waiting)
        if min(workers, len(waiting)) <= 1
        else _in_processes(config, waiting, workers)
    )
    for done, (planned, failure) in enumerate(outcomes, len(runs) - len(waiting) + 1):
        log.info("swept", done=done, total=len(runs), seed=planned.seed, settings=planned.settings)
        if failure:
            yield planned.path, failure


def _in_processes(
    config: ConfigSource, runs: Sequence[_Run], workers: int
) -> Iterator[tuple[_Run, str | None]]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _follow, (lifeline,)) as pool, lifeline:
        try:
            futures = {
                pool.submit(_perform, config, planned.overrides, 1): planned for planned in runs
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
            pool.shutdown()
        except BrokenProcessPool:
            raise RunError(
                "A process of the sweep died. It may need more memory, or a script may need "
                'if __name__ == "__main__". Run the same sweep again to resume.'
            ) from None
        finally:
            held.close()


def _follow(lifeline: Any) -> None:
    """Make a worker end with the sweep, however that ends. An archive survives it."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("dacycler").addHandler(logging.NullHandler())
    threading.Thread(target=wait, daemon=True).start()


def _perform(config: ConfigSource, overrides: dict[str, Any], workers: int | None) -> str | None:
    try:
        run(config, overrides=overrides, workers=workers)
    except DacyclerError as error:
        return str(error)
    return None


def _score(
    runs: Sequence[_Run],
    statuses: Mapping[str, Mapping[str, Any]],
    failures: Mapping[str, str],
    target: tuple[str, str, str],
) -> dict[str, Any]:
    """Make a combination's row. It has a score only if all its seeds have one."""
    rows, (kind, name, key) = [], target
    for planned in runs:
        failure, score, spread, warnings = failures.get(planned.path), None, None, []
        if status := statuses.get(planned.path):
            scores, warnings = (
                status if kind == _EVIDENCE else status[kind][name],
                status["warnings"],
            )
            score, spread = scores.get(key), scores.get("analysis_spread")
            score = -score if score and kind == _EVIDENCE else score
            failure = None if score is not None else f"It has no {key} for {name}."
        outcome = {"score": score, "spread": spread, "failure": failure, "warnings": warnings}
        rows.append({"seed": planned.seed, "archive": planned.path} | outcome)
    found: dict[str, list[Any]] = {key: [row[key] for row in rows] for key in ("score", "spread")}
    means = {
        key: None if None in values else statistics.fmean(values) for key, values in found.items()
    }
    return {"settings": runs[0].settings, **means, "runs": rows}
