"""A base for models that are written in JAX, which differentiates them."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dacycler._core.arrays import Array
from dacycler._interfaces.derivatives import DifferentiableModel
from dacycler._interfaces.model import Leg


class JaxModel(DifferentiableModel):
    """A model written in JAX, whose tangent linear and adjoint come by automatic differentiation.

    A subclass implements `step`, which is compiled in float64.
    """

    @abstractmethod
    def step(self, state: Any, time: Any) -> Any:
        """Return the state (point,) one `time_step` later, computed with `jax.numpy`.

        Masked points come as 0. `time` is the state's time, in seconds since 1970.
        """

    def advance(self, state: Array, leg: Leg) -> Array:
        # Members run one by one, since rounding in a batch may depend on the batch's size.
        return np.array([self._call("advance", leg, member) for member in state])

    def tangent(self, state: Array, changes: Array, leg: Leg) -> Array:
        return self._call("tangent", leg, state, changes)

    def adjoint(self, state: Array, gradients: Array, leg: Leg) -> Array:
        return self._call("adjoint", leg, state, gradients)

    def __getstate__(self) -> dict[Any, Any]:
        return super(JaxModel, self._uncompiled()).__getstate__()

    def __copy__(self) -> Any:
        """Drop the compiled functions, since `model_copy` may change options that they hold."""
        return self._uncompiled()

    def _uncompiled(self) -> "JaxModel":
        copy = super().__copy__()
        vars(copy).pop("_compiled", None)
        return copy

    def _call(self, name: str, leg: Leg, *arrays: Array) -> Array:
        try:
            import jax
        except ImportError:
            raise self.fault(f'{self.plugin_name} needs JAX. Install the extra "jax".') from None
        times = np.arange(leg.start, leg.end, self.time_step() or leg.end - leg.start) / 1e6
        with jax.enable_x64(True):
            return np.array(self._compiled[name](times, leg.grid.masked(), *arrays))

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        import jax
        import jax.numpy as jnp

        def advance(times: Any, masked: Any, state: Any) -> Any:
            def step(state: Any, time: Any) -> tuple[Any, None]:
                return jnp.where(masked, 0, self.step(state, time)), None

            return jax.lax.scan(step, jnp.where(masked, 0, state), times)[0]

        def tangent(times: Any, masked: Any, state: Any, changes: Any) -> Any:
            return jax.vmap(jax.linearize(lambda x: advance(times, masked, x), state)[1])(changes)

        def adjoint(times: Any, masked: Any, state: Any, gradients: Any) -> Any:
            return jax.vmap(jax.vjp(lambda x: advance(times, masked, x), state)[1])(gradients)[0]

        return {function.__name__: jax.jit(function) for function in (advance, tangent, adjoint)}
