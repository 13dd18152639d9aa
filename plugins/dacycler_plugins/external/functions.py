"""A model or an operator that is a function in a file beside the config."""

import inspect
import sys
import threading
import traceback
import types
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from dacycler.api import (
    SECOND,
    Array,
    DifferentiableOperator,
    Duration,
    Grid,
    GridOptions,
    Leg,
    Location,
    Model,
    Observations,
    Plugin,
    Request,
    RunError,
    VariableOptions,
    suggest,
)

_LOCK = threading.Lock()


@lru_cache(64)
def _module(path: Path, *version: int) -> types.ModuleType:
    """Run a Python file as a module. Its top-level code may import the files beside it."""
    module = types.ModuleType(f"_dacycler_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.append(str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(str(path.parent))
    return module


class _Function(Plugin):
    path: Location
    """The Python file that holds the function."""
    function: str
    """The function's name. Its arguments are passed by keyword."""
    options: dict[str, Any] = Field(default={})
    """Further keyword arguments for the function."""
    runs_code: ClassVar[bool] = True

    def load(self) -> Callable[..., Any]:
        path = self.path.path.absolute()
        if not path.is_file():
            raise self.fault(f"there is no file {path}.", "path")
        try:
            with _LOCK:
                module = _module(path, path.stat().st_mtime_ns, path.stat().st_size)
        except (Exception, SystemExit) as error:
            raise self.fault(self._describe(error), "path") from error
        if not callable(found := getattr(module, self.function, None)):
            hint = suggest(
                self.function, [n for n, value in vars(module).items() if callable(value)]
            )
            raise self.fault(f"{self.path} has no function {self.function}. {hint}", "function")
        return found  # type: ignore[no-any-return]

    def arguments(self) -> dict[str, bool]:
        """Map each of the function's argument names to whether it is required."""
        found = inspect.signature(self.load()).parameters
        named = {
            n: parameter for n, parameter in found.items() if "VAR_" not in parameter.kind.name
        }
        for name in self.options.keys() - named.keys() if len(named) == len(found) else ():
            raise self.fault(f"{self.function} takes no {name}. {suggest(name, named)}", "options")
        return {name: parameter.default is parameter.empty for name, parameter in named.items()}

    def call(self, given: Mapping[str, Any], arguments: Mapping[str, bool]) -> Any:
        for name, required in arguments.items():
            if required and name not in given and name not in self.options:
                hint = suggest(name, given)
                raise self.fault(f"nothing gives its argument {name}. {hint}", "function")
        function = self.load()
        try:
            return function(**{n: given[n] for n in arguments if n in given} | self.options)
        except (Exception, SystemExit) as error:
            raise RunError(str(self.fault(self._describe(error)))) from error

    def shaped(self, result: Any, shape: tuple[int, ...], what: str) -> Array:
        if np.shape(result) != shape:
            found = "nothing" if result is None else f"the shape {np.shape(result)}"
            raise RunError(str(self.fault(f"{self.function} gave {found} for {what} {shape}.")))
        return np.asarray(result, float)

    def _describe(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [
            frame.lineno for frame in frames if frame.filename == str(self.path.path.absolute())
        ]
        return f"{self.path}{f':{lines[-1]}' if lines else ''}: {type(error).__name__}: {error}."


class PythonModel(_Function, Model, name="python"):
    """A model that is a Python function, which advances one member at a time.

    The function may take the member's variables by name, and seconds, start, end, member or
    generator. It returns the new variables by name, or just the array if there is one variable.
    """

    step: Duration | None = None
    """The time that one call covers. By default, a cycle."""
    grid: GridOptions | None = None
    """The model's grid. By default, that of the initial ensemble's file."""
    variables: dict[str, VariableOptions] = Field(default={})
    """The variables on `grid`, by name, each with its units, levels and dtype."""

    def make_grid(self) -> Grid | None:
        self.arguments()
        if (self.grid is None) != (not self.variables):
            raise self.fault("give both grid and variables, or neither to take them from a file.")
        return self.grid.build(self.variables) if self.grid else None

    def time_step(self) -> int | None:
        return self.step

    def parameters(self) -> dict[str, float]:
        return {k: float(value) for k, value in self.options.items() if type(value) in (int, float)}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        return self.model_copy(update={"options": {**self.options, **values}})

    def advance(self, state: Array, leg: Leg) -> Array:
        step, arguments = self.step or leg.end - leg.start, self.arguments()
        for member_state, member in zip(state, leg.members, strict=True):
            fields = leg.grid.fields(member_state)
            for start in range(leg.start, leg.end, step):
                given: dict[str, Any] = {"seconds": step / SECOND, "member": member}
                given |= {
                    k: np.datetime64(start + n * step, "us") for n, k in enumerate(("start", "end"))
                }
                if "generator" in arguments:
                    given["generator"] = leg.random.generator("python", member, start)
                new = self.call(given | {k: field.copy() for k, field in fields.items()}, arguments)
                if not isinstance(new, Mapping) and len(fields) > 1:
                    raise RunError(
                        str(self.fault(f"{self.function} must give a dict by variable."))
                    )
                for name, values in (
                    new if isinstance(new, Mapping) else dict.fromkeys(fields, new)
                ).items():
                    leg.grid.find(name, self, "function")
                    fields[name][...] = self.shaped(values, fields[name].shape, name)
        return state


class PythonOperator(_Function, DifferentiableOperator, name="python"):
    """An observation operator H(x) that is a Python function.

    The function takes the model's variables at the observations, and the observations' columns, all
    as arrays (observation,). Its derivatives are taken by central differences.
    """

    samples: list[str] = Field(default=[])
    """The model's variables that the function takes. By default, the stream's variable."""
    columns: list[str] = Field(default=[])
    """The columns of the observation file that the function takes, besides the coordinates."""
    result_units: str | None = None
    """The units of the function's result, to which the observations are converted."""

    def variables(self, variable: str) -> tuple[str, ...]:
        return tuple(self.samples) or (variable,)

    def extras(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def units(self, sampled: str | None) -> str | None:
        return self.result_units

    def prepare(self, request: Request) -> None:
        known = {*self.variables(request.variable.name), *self.columns, *request.coordinates}
        for name, required in self.arguments().items():
            if required and name not in known | self.options.keys():
                raise self.fault(
                    f"its argument {name} is not in samples, columns or options.", "function"
                )

    def apply(self, samples: Mapping[str, Array], observations: Observations) -> Array:
        equivalents, arguments = np.empty(next(iter(samples.values())).shape), self.arguments()
        for member in range(len(equivalents)) if len(observations) else ():
            given = (
                observations.extra
                | observations.position
                | {k: v[member] for k, v in samples.items()}
            )
            result = self.call({name: array.copy() for name, array in given.items()}, arguments)
            equivalents[member] = self.shaped(result, equivalents.shape[1:], "the observations")
        return equivalents

    def derivatives(
        self, samples: Mapping[str, Array], observations: Observations
    ) -> dict[str, Array]:
        slopes = {}
        for name, values in samples.items():
            step = 1e-5 * (np.abs(values) + 1e-3 * (np.abs(values).max(initial=0) or 1))
            more, less = (
                self.apply({**samples, name: values + h}, observations) for h in (step, -step)
            )
            slopes[name] = (more - less) / (2 * step)
        return slopes
