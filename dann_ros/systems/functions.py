"""Systems given as code: a step function in NumPy or torch, or a Gymnasium environment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, one_line
from ..numerics.arrays import Array
from .base import System
from .waiting import Waiting


class NumpySystem(System):
    """A black box `step(x, u) -> next x`, annealed from its costs alone.

    `states` and `inputs` are counts or names. With `batched`, `step` takes one state to a row, which is much
    faster. The options are `period`, `x0`, `u0` (an equilibrium, zero by default), `effort_limit` and `wrap`.
    """

    def __init__(
        self,
        step: Callable[[Any, Any], Any],
        states: int | Sequence[str],
        inputs: int | Sequence[str],
        *,
        batched: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(states, inputs, **options)
        self.function, self.batched = step, batched
        drift = self.step(np.zeros((1, len(self.x0))), np.zeros((1, len(self.u0))))[0]
        if not np.isfinite(drift).all():
            raise InputError("the step function returns NaN or infinity at x0, u0.")
        if (np.abs(drift) > 1e-6 * (1 + np.abs(self.x0))).any():
            if noise := self._noise(np.zeros((1, len(self.x0))), np.zeros((1, len(self.u0)))):
                raise InputError(noise)
            worst = int(np.argmax(np.abs(drift)))
            raise InputError(
                f"x0, u0 is no equilibrium: one step moves {self.states[worst]} by {drift[worst]:.3g}."
            )

    def fault(self, radius: float, K: Array | None) -> str:
        n, m = len(self.x0), len(self.u0)
        directions = np.random.default_rng(0).uniform(-1, 1, (16, n + m))
        # A descent tries gains well beyond the one that it ends on.
        largest_gain = 1.0 if K is None else max(1.0, 4 * float(np.abs(K).sum(axis=1).max()))
        # From the smallest outwards, so that the point that is named is the nearest one found.
        for size, gain in [
            *((size, 1.0) for size in radius * np.geomspace(1e-3, 1, 4)),
            (radius, largest_gain),
        ]:
            errors, efforts = size * directions[:, :n], gain * size * directions[:, n:]
            efforts = np.clip(self.u0 + efforts, -self.effort_limit, self.effort_limit) - self.u0
            with np.errstate(all="ignore"):
                broken = np.flatnonzero(~np.isfinite(self.step(errors, efforts)).all(axis=1))
            if len(broken):
                return self._not_finite(self.state(errors[broken[0]]), self.u0 + efforts[broken[0]])
            if noise := self._noise(errors, efforts):
                return noise
        return ""

    def _not_finite(self, state: Array, effort: Array) -> str:
        x, u = (", ".join(f"{number:.3g}" for number in vector) for vector in (state, effort))
        return f"the step function returns NaN or infinity at x = [{x}], u = [{u}]."

    def _noise(self, errors: Array, efforts: Array) -> str:
        """Return a sentence that says so, if the same step twice gives two results."""
        first, second = self.step(errors, efforts), self.step(errors, efforts)
        difference = np.abs(first - second)
        if not (difference > 1e-6 * np.abs(first).max()).any():
            return ""
        worst = self.states[int(np.argmax(difference.max(axis=0)))]
        return (
            f"the step function is noisy, or keeps a state of its own: two calls with the same x and u differ by "
            f"{difference.max():.2g} in {worst}. Annealing compares costs, so turn the noise off."
        )

    def _checked(self, call: Callable[[Any, Any], Any], states: Any, efforts: Any) -> Any:
        try:
            with Waiting(lambda: "the step function to return"):
                after = call(states, efforts)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the step function raised {type(error).__name__}: {one_line(error)}"
            ) from error
        if tuple(after.shape) != tuple(states.shape):
            got, wanted = (
                tuple(item.shape)[0 if self.batched else 1 :] for item in (after, states)
            )
            raise InputError(f"the step function returned shape {got}, not the state's {wanted}.")
        return after

    def _rows(self, states: Array, efforts: Array) -> Array:
        if self.batched:
            return np.asarray(self.function(states, efforts), dtype=float)
        return np.array(
            [
                np.array(self.function(x, u), dtype=float)
                for x, u in zip(states, efforts, strict=True)
            ]
        )

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        return self.error(self._checked(self._rows, self.state(errors), self.u0 + efforts))


class TorchSystem(NumpySystem):
    """A `step(x, u) -> next x` on tensors, which annealing differentiates. Arguments are as for `NumpySystem`.

    It gets float64 tensors, unless the setting `precision` is float32. Without `batched` it runs under `torch.vmap`.
    """

    has_model = True

    def torch_step(self, errors: Any, efforts: Any) -> Any:
        import torch

        key = (errors.device, errors.dtype)
        if getattr(self, "_key", None) != key:
            self._key, self._equilibrium = (
                key,
                (errors.new_tensor(self.x0), errors.new_tensor(self.u0)),
            )
        x0, u0 = self._equilibrium
        after = self._checked(
            self.function if self.batched else torch.vmap(self.function), x0 + errors, u0 + efforts
        )
        if efforts.requires_grad and not after.requires_grad:
            raise InputError(
                "the step function's result has no gradient. Keep it in torch, or use NumpySystem."
            )
        return after - x0

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        import torch

        with torch.no_grad():
            return self.error(
                self.state(self.torch_step(torch.tensor(errors), torch.tensor(efforts)).numpy())
            )


class GymSystem(NumpySystem):
    """A Gymnasium environment with continuous actions. Its rewards and terminations are ignored.

    `set_state(env, x)` puts the unwrapped environment in a state. `get_state(env)` reads it back; leave it out if the
    observation is the state. The options are those of `NumpySystem`; the limit and period default to the environment's.
    """

    def __init__(
        self,
        env: Any,
        set_state: Callable[[Any, Array], None],
        get_state: Callable[[Any], Any] | None = None,
        *,
        states: int | Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        space, env = env.action_space, env.unwrapped
        if not hasattr(space, "high"):
            raise InputError(
                f"the environment's actions are {space}; a gain needs continuous ones (a Box)."
            )
        observation, _ = env.reset(seed=0)
        options.setdefault("effort_limit", np.minimum(-space.low, space.high).ravel())
        options.setdefault("period", getattr(env, "dt", 1.0))
        size = np.size(get_state(env) if get_state else observation)

        def step(state: Array, effort: Array) -> Any:
            set_state(env, state.copy())
            observation = env.step(effort.reshape(space.shape))[0]
            return np.ravel(get_state(env) if get_state else observation)

        super().__init__(step, states or size, int(np.size(space.high)), **options)
