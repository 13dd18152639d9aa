"""Conformance tests, for the authors of plugins."""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dacycler._archive.reader import Archive
from dacycler._archive.record import read_record
from dacycler._archive.store import open_store
from dacycler._calls.commands import run
from dacycler._calls.linear_gaussian import Response, respond
from dacycler._config.load import load_config
from dacycler._core.errors import InputError
from dacycler._core.log import log
from dacycler._cycle.experiment import Experiment
from dacycler._interfaces.base import KINDS, LISTED, Plugin
from dacycler._interfaces.checks import check_derivation, check_model, check_operator
from dacycler._interfaces.derivatives import DifferentiableModel, DifferentiableOperator
from dacycler._interfaces.hooks import ObserverHooks
from dacycler._interfaces.model import Model
from dacycler._interfaces.scheme import Scheme
from dacycler._options.base import resolve
from dacycler._verify.comparing import same

__all__ = ["check_derivation", "check_model", "check_operator", "check_plugin"]

_NOISE = [{"type": "diagonal", "std": 0.1}]
_DRAWS, _MEMBERS = 400, 60


def check_plugin(plugin: Plugin, overrides: Mapping[str, Any] | None = None) -> None:
    """Raise AssertionError unless a plugin keeps the contract of its kind.

    It is put in an experiment: three cycles of 6 h from 2000-01-01, with four members of a
    Lorenz-96 model whose variable is x on 12 sites. `overrides`, with dotted keys as for
    `dacycler.run`, can change any of that to suit it. The experiment must give the same bits when
    it is resumed, tiled and kept on disk, and each kind has further tests. On a linear Gaussian
    case on that grid, a scheme must move toward the data and leave a sensible spread.
    """
    kind = plugin.plugin_kind
    _demand(bool(plugin.plugin_name), 'it needs a name: class Mine(Kind, name="mine")')
    _demand(resolve(pickle.loads(pickle.dumps(plugin))) == resolve(plugin), "it must be picklable")
    changes = {**(overrides or {}), KINDS[kind]: [plugin] if kind in LISTED else plugin}
    config = _config(plugin)
    if kind in _CHECKS:
        _CHECKS[kind](plugin, Experiment(load_config(config, changes)))
    with tempfile.TemporaryDirectory() as folder:
        plain = run(config, overrides=changes | {"archive.path": Path(folder, "plain")}, workers=1)
        changes |= {"archive.path": Path(folder, "resumed"), "compute.tile_columns": 5}
        run(config, overrides=changes | {"cycle.count": 1, "compute.storage": "disk"})
        _compare(plain, run(config, overrides=changes))
    if isinstance(plugin, Scheme):
        _check_scheme(plugin, Experiment(load_config(config, changes)))


def _config(plugin: Plugin) -> dict[str, Any]:
    grid = plugin.make_grid() if isinstance(plugin, Model) else None
    stream = {"name": "obs", "reader": {"type": "synthetic", "count": 8}, "error": 1.0}
    return {
        "cycle": {"start": "2000-01-01", "interval": "6h", "count": 3},
        "model": {"type": "lorenz96", "size": 12},
        "ensemble": {"size": 4, "initial": {"type": "perturbed", "mean": 0, "covariance": _NOISE}},
        "observations": [stream | {"variable": next(iter(grid.variables)) if grid else "x"}],
        "analysis": {"type": "etkf"},
        "archive": {"path": "unused.zarr"},
    }


def _demand(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(f"{rule}.")


def _compare(one: Archive, other: Archive) -> None:
    stores = [open_store(archive.path) for archive in (one, other)]
    first, second = (read_record(store) for store in stores)
    assert first
    assert second
    for path, array in first.arrays.items():
        if path.startswith(("analysis/mean", "analysis/spread", "observations/")):
            equal = same(array.read(stores[0]), second.arrays[path].read(stores[1]))
            hint = "Keep no state in a plugin, and use the random numbers that it is given"
            _demand(equal, f"{path} must not depend on restarts or tiles. {hint}")


def _check_model(model: Any, experiment: Experiment) -> None:
    dynamics, start = experiment.dynamics, experiment.config.cycle.schedule.start
    state, middle, end = (
        experiment.outset[0].read(range(2)),
        *(start + n * dynamics.step for n in (1, 2)),
    )
    if experiment.runs_programs:  # Its members run one by one, and from files of the engine's.
        return
    both = dynamics.advance(state.copy(), range(2), start, end)
    alone = dynamics.advance(state[1:].copy(), range(1, 2), start, end)
    _demand(
        same(both[1:], alone), "a member's forecast must not depend on which others come with it"
    )
    halves = dynamics.advance(
        dynamics.advance(state.copy(), range(2), start, middle), range(2), middle, end
    )
    alike = np.allclose(halves, both, 1e-6, 1e-9 * np.nanmax(np.abs(both)), equal_nan=True)
    _demand(alike, "a forecast must not depend on how it is cut into legs")
    if isinstance(model, DifferentiableModel):
        check_model(model, grid=dynamics.model_grid, state=both[0, : dynamics.model_grid.size])


def _check_scheme(scheme: Scheme, experiment: Experiment) -> None:
    """Try a scheme on a linear Gaussian case. Wide limits let approximate schemes pass.

    A stochastic scheme must be able to pass as well.
    """
    try:
        response, why = _respond(experiment), "the first stream has no observation in cycle 1."
    except InputError as error:
        response, why = None, str(error)
    if response is None:
        log.warning(f"{scheme.plugin_name} was not tried on a linear Gaussian case: {why}")
        return
    keeps_background, gain, misfit, spread, kalman = response
    _demand(keeps_background, "its update must not change tile.values. Return a new array")
    case = "On a linear Gaussian case"
    if not scheme.assimilates:
        _demand(abs(gain) < 1e-9, f"{case} it uses the data, though its assimilates is false")
        return
    moved = f"{case} the mean moves by {gain:.2g} of a change in the observations"
    _demand(gain > 1e-9, f"it must move toward the data. {moved}")
    _demand(gain < 1.1, f"it must not move beyond the data. {moved}")
    if spread is not None:
        _demand(misfit < 1, f"it must move toward the data. {case} O-A is {misfit:.2g} times O-B")
        _demand(
            kalman / 3 < spread < 1.25,
            f"it must leave a sensible spread. {case}, and without inflation, it leaves "
            f"{spread:.2g} of the background's, where the Kalman filter leaves about {kalman:.2g}",
        )


def _respond(experiment: Experiment) -> Response | None:
    """Use enough members for a stochastic scheme, unless the options tie it to one size."""
    try:
        return respond(experiment, max(experiment.size, _MEMBERS))
    except (InputError, ValueError, IndexError):
        return respond(experiment, experiment.size)


def _check_initial(initial: Any, experiment: Experiment) -> None:
    members = experiment.outset[0]
    again = pickle.loads(pickle.dumps(members)).read(range(1, 2))
    _demand(
        same(members.read(range(2))[1:], again),
        "a member must be the same whenever it is asked for",
    )


def _check_covariance(covariance: Any, experiment: Experiment) -> None:
    (operator,), generator = experiment.setting.model_error, np.random.default_rng(0)
    live = ~experiment.dynamics.model_grid.masked()
    vectors = live * generator.standard_normal((4, len(live)))
    products = np.array([operator.multiply(vector.copy()) for vector in vectors])
    draws = np.array([operator.sample(generator) for _ in range(_DRAWS)])
    _demand(not products[:, ~live].any() and not draws[:, ~live].any(), "masked points must be 0")
    inner = vectors @ products.T
    _demand(np.allclose(inner, inner.T, 0, 1e-9 * np.abs(inner).max()), "it must be symmetric")
    _demand(np.linalg.eigvalsh(inner)[0] > -1e-9 * np.abs(inner).max(), "it must be positive")
    variances = np.mean((draws @ vectors.T) ** 2, axis=0)
    close = np.allclose(variances, np.diag(inner), 5 * np.sqrt(2 / _DRAWS), 0)
    _demand(close, "its samples must have the covariance that multiply applies")


def _check_reader(reader: Any, experiment: Experiment) -> None:
    stream, schedule = experiment.streams[0], experiment.config.cycle.schedule
    windows = [schedule.window_of(n + 1) for n in range(experiment.config.cycle.total)]
    found = [stream.source.read(window) for window in windows]
    _demand(any(map(len, found)), "it must give some observations. Set cycle.start to suit them")
    for window, reports in reversed(list(zip(windows, found, strict=True))):
        inside = (window.start < reports.time) & (reports.time <= window.end)
        _demand(
            reports.time.dtype == np.int64 and inside.all(),
            "times must be integers in (start, end]",
        )
        _demand(
            set(reports.position) == set(stream.request.coordinates),
            "it must give the request's coordinates",
        )
        columns = (
            reports.station,
            reports.value,
            reports.error,
            *reports.position.values(),
            *reports.extra.values(),
        )
        _demand(
            {len(column) for column in columns} == {len(reports)},
            "all columns must have one length",
        )
        again = stream.source.read(window)
        _demand(
            same(again.value[again.order()], reports.value[reports.order()]),
            "a window must be the same whenever it is read",
        )


def _check_operator(operator: Any, experiment: Experiment) -> None:
    stream, state = experiment.streams[0], experiment.outset[0].read(range(2))
    reports = stream.read(experiment.config.cycle.schedule.window_of(1)).reports
    reports = reports[stream.locate.flags(reports) == 0]
    _demand(len(reports), "the first window must have observations on the grid")
    located = stream.locate(reports)
    samples = located.variables(located.places.sample(state, None, None))
    given = {name: sample.copy() for name, sample in samples.items()}
    both = np.array(operator.apply(given, reports))
    _demand(both.shape == (2, len(reports)), "its equivalents must be (member, observation)")
    _demand(
        all(same(given[name], samples[name]) for name in given), "it must not change its samples"
    )
    alone = operator.apply({name: sample[1:] for name, sample in samples.items()}, reports)
    _demand(same(both[1:], alone), "a member's equivalents must not depend on the others")
    empty = operator.apply({name: sample[:, :0] for name, sample in samples.items()}, reports[:0])
    _demand(np.shape(empty) == (2, 0), "it must cope with an empty window")
    if isinstance(operator, DifferentiableOperator):
        check_operator(
            operator, {k: sample[0] for k, sample in samples.items()}, observations=reports
        )


def _check_derivation(derivation: Any, experiment: Experiment) -> None:
    _demand(list(derivation.formulas()), "it must have a formula")
    check_derivation(derivation)


def _check_filter(check: Any, experiment: Experiment) -> None:
    words = [word for word in (check.flag, check.mark) if word]
    _demand(
        words and all(word.isidentifier() for word in words), "its flag or mark must be one word"
    )


def _check_observer(observer: Any, experiment: Experiment) -> None:
    import pluggy

    manager = pluggy.PluginManager("dacycler")
    manager.add_hookspecs(ObserverHooks)
    manager.register(observer)
    hooks = manager.get_hookcallers(observer) or []
    _demand(
        hooks and all(hook.has_spec() for hook in hooks), "its hooks must be among ObserverHooks"
    )


def _check_transform(transform: Any, experiment: Experiment) -> None:
    members = np.random.default_rng(0).uniform(0.1, 0.9, (9, 3))
    warp, wild = transform.fit(members.copy()), np.linspace(-9, 9, 50)[:, None] * np.ones(3)
    _demand(np.allclose(warp.inverse(warp.forward(members)), members), "inverse must undo forward")
    for function in (warp.forward, warp.inverse):
        _demand(np.isfinite(function(wild)).all(), "it must be finite for any finite value")
    _demand((np.diff(warp.inverse(wild), axis=0) >= 0).all(), "it must never fall")


_CHECKS: dict[str, Callable[[Any, Experiment], None]] = {
    "model": _check_model,
    "initial": _check_initial,
    "covariance": _check_covariance,
    "reader": _check_reader,
    "operator": _check_operator,
    "derivation": _check_derivation,
    "filter": _check_filter,
    "transform": _check_transform,
    "observer": _check_observer,
}
