"""Systems given as code: a step function in NumPy or torch, or a Gymnasium environment."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, one_line
from ...numerics.arrays import Array
from ..base import System
from .waiting import Waiting

_EQUILIBRIUM_TOLERANCE = 1e-6
"""How far one step may move each state from the equilibrium, relative to 1 + |x0|."""

_NOISE_TOLERANCE = 1e-6
"""How far two results of the same step may differ, relative to their largest error."""

_FAULT_SAMPLES = 16
"""How many points are tried at each distance, in looking for a fault of a step function."""

_GAIN_MARGIN = 4
"""A descent tries gains well beyond the one that it ends on: taken as this many times larger."""


class NumpySystem(System):
    """A black box `step(x, u) -> next x`, annealed from its costs alone.

    Args:
        step: advances the state by one period. The same arguments must give the same result.
        states: the number of states, or their names.
        inputs: the number of inputs, or their names.
        batched: whether `step` takes many states at once, one to a row, which is much faster.
        **options: `period` in seconds, the equilibrium `x0` and `u0` (zero by default),
            `effort_limit`, and `wrap`, the names of the states that are angles.

    Raises:
        InputError: if `step` raises, returns the wrong shape, or does not stay at `x0`, `u0`.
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
        self.function = step
        self.batched = batched
        self._require_equilibrium_at_x0()

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return the errors one period later, shaped (rows, states). `efforts` are u - u0."""
        states = self.state(errors)
        next_states = self._call_checked(self._step_rows, states, self.u0 + efforts)
        return self.error(next_states)

    def _step_rows(self, states: Array, efforts: Array) -> Array:
        """Return the user's function of each row, from one call if it is batched."""
        if self.batched:
            return np.asarray(self.function(states, efforts), dtype=float)

        next_states = []
        for state, effort in zip(states, efforts, strict=True):
            # Each result is copied at once, since the function may reuse its array.
            next_states.append(np.array(self.function(state, effort), dtype=float))
        return np.array(next_states)

    def _call_checked(self, call: Callable[[Any, Any], Any], states: Any, efforts: Any) -> Any:
        """Return `call(states, efforts)`, which runs the user's code on a batch.

        A warning is issued while the call takes long.

        Raises:
            InputError: if the call raises, or its result is not shaped like `states`.
        """
        try:
            with Waiting(lambda: "the step function to return"):
                next_states = call(states, efforts)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the step function raised {type(error).__name__}: {one_line(error)}"
            ) from error

        returned = tuple(next_states.shape)
        expected = tuple(states.shape)
        if returned != expected:
            if not self.batched:  # The user's function never sees the batch's axis.
                returned = returned[1:]
                expected = expected[1:]
            raise InputError(
                f"the step function returned shape {returned}, not the state's {expected}."
            )
        return next_states

    def _require_equilibrium_at_x0(self) -> None:
        """Raise `InputError` unless one step from x0, under u0, ends at x0."""
        no_error = np.zeros((1, len(self.x0)))
        no_effort = np.zeros((1, len(self.u0)))
        drift = self.step(no_error, no_effort)[0]
        if not np.isfinite(drift).all():
            raise InputError("the step function returns NaN or infinity at x0, u0.")

        tolerance = _EQUILIBRIUM_TOLERANCE * (1 + np.abs(self.x0))
        if (np.abs(drift) <= tolerance).all():
            return

        noise = self._describe_noise(no_error, no_effort)
        if noise:
            raise InputError(noise)

        worst = int(np.argmax(np.abs(drift)))
        raise InputError(
            f"x0, u0 is no equilibrium: one step moves {self.states[worst]} by {drift[worst]:.3g}."
        )

    def fault(self, radius: float, K: Array | None) -> str:
        """Return a sentence on NaN, infinity or noise within `radius`, or "" if none is found.

        K is the last gain that annealing reached, which tells how large the efforts get.
        """
        n = len(self.x0)
        m = len(self.u0)
        samples = np.random.default_rng(0).uniform(-1, 1, (_FAULT_SAMPLES, n + m))

        for error_size, effort_size in _fault_search_sizes(radius, K):
            errors = error_size * samples[:, :n]
            commanded = self.u0 + effort_size * samples[:, n:]
            efforts = np.clip(commanded, -self.effort_limit, self.effort_limit) - self.u0

            not_finite = self._describe_not_finite(errors, efforts)
            if not_finite:
                return not_finite
            noise = self._describe_noise(errors, efforts)
            if noise:
                return noise
        return ""

    def _describe_not_finite(self, errors: Array, efforts: Array) -> str:
        """Return a sentence on the first row whose step is not finite, or "" if there is none."""
        with np.errstate(all="ignore"):
            next_errors = self.step(errors, efforts)
        is_finite = np.isfinite(next_errors).all(axis=1)
        if is_finite.all():
            return ""

        row = np.flatnonzero(~is_finite)[0]
        x = _format_vector(self.state(errors[row]))
        u = _format_vector(self.u0 + efforts[row])
        return f"the step function returns NaN or infinity at x = {x}, u = {u}."

    def _describe_noise(self, errors: Array, efforts: Array) -> str:
        """Return a sentence on noise if the same step gives two results, or else ""."""
        first = self.step(errors, efforts)
        second = self.step(errors, efforts)
        difference = np.abs(first - second)
        tolerance = _NOISE_TOLERANCE * np.abs(first).max()
        if not (difference > tolerance).any():
            return ""

        noisiest = self.states[int(np.argmax(difference.max(axis=0)))]
        return (
            "the step function is noisy, or keeps a state of its own: two calls with the same x "
            f"and u differ by {difference.max():.2g} in {noisiest}. Annealing compares costs, so "
            "turn the noise off."
        )


def _fault_search_sizes(radius: float, K: Array | None) -> list[tuple[float, float]]:
    """Return the pairs (size of the errors, size of the efforts) at which to look for a fault.

    They go from the smallest outwards, so that the point that is named is the nearest one found.
    The last has the efforts of the largest gain that a descent may have tried.
    """
    largest_gain = 1.0
    if K is not None:
        infinity_norm = float(np.abs(K).sum(axis=1).max())
        largest_gain = max(1.0, _GAIN_MARGIN * infinity_norm)

    sizes = [(size, size) for size in radius * np.geomspace(1e-3, 1, 4)]
    return [*sizes, (radius, largest_gain * radius)]


def _format_vector(vector: Array) -> str:
    """Return a vector as a message shows it, such as "[0.1, -2]"."""
    entries = ", ".join(f"{entry:.3g}" for entry in vector)
    return f"[{entries}]"


class TorchSystem(NumpySystem):
    """A `step(x, u) -> next x` on tensors, which annealing differentiates.

    The arguments are those of `NumpySystem`. `step` gets float64 tensors, unless the setting
    `precision` is float32. Without `batched` it runs under `torch.vmap`.
    """

    has_model = True

    _tensor_format: tuple[Any, Any] | None = None
    """The device and dtype for which x0 and u0 were last converted to tensors."""

    def torch_step(self, errors: Any, efforts: Any) -> Any:
        """Return the errors one period later, as a tensor shaped (rows, states).

        Raises:
            InputError: if the user's function fails, or its result cannot be differentiated.
        """
        import torch

        x0, u0 = self._equilibrium_like(errors)
        function = self.function if self.batched else torch.vmap(self.function)
        next_states = self._call_checked(function, x0 + errors, u0 + efforts)

        if efforts.requires_grad and not next_states.requires_grad:
            raise InputError(
                "the step function's result has no gradient. Keep it in torch, or use NumpySystem."
            )
        return next_states - x0

    def _equilibrium_like(self, tensor: Any) -> tuple[Any, Any]:
        """Return x0 and u0 as tensors of this one's device and dtype. They are cached."""
        tensor_format = (tensor.device, tensor.dtype)
        if self._tensor_format != tensor_format:
            self._equilibrium = (tensor.new_tensor(self.x0), tensor.new_tensor(self.u0))
            self._tensor_format = tensor_format
        return self._equilibrium

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return `torch_step` of NumPy arrays, with its angles wrapped."""
        next_errors = self._step_on(self.home_device, errors, efforts)
        return self.error(self.state(next_errors.cpu().numpy()))

    @cached_property
    def home_device(self) -> str:
        """Where its function works: on the CPU, unless that holds tensors of a GPU."""
        at_rest = (np.zeros((1, len(self.states))), np.zeros((1, len(self.inputs))))
        for device in _torch_devices():
            with suppress(InputError):
                self._step_on(device, *at_rest)
                return device
        return "cpu"  # The next call then tells what is wrong with it.

    def _step_on(self, device: str, errors: Array, efforts: Array) -> Any:
        """Return `torch_step` of NumPy arrays, as a tensor on this device."""
        import torch

        with torch.no_grad():
            return self.torch_step(
                *(torch.tensor(each, device=device) for each in (errors, efforts))
            )


def _torch_devices() -> Iterator[str]:
    """Yield the CPU, and then each GPU. Only going on to those starts CUDA."""
    import torch

    yield "cpu"
    yield from (f"cuda:{index}" for index in range(torch.cuda.device_count()))


class GymSystem(NumpySystem):
    """A Gymnasium environment with continuous actions. Its rewards and terminations are ignored.

    Args:
        env: the environment. Its wrappers are bypassed.
        set_state: `set_state(env, x)` puts the unwrapped environment in the state x.
        get_state: `get_state(env)` reads that state back. Leave it out if the observation is the
            state.
        states: the number of states, or their names. By default they are counted.
        **options: those of `NumpySystem`. The effort limit and period default to the environment's.

    Raises:
        InputError: if the actions are not continuous, or as for `NumpySystem`.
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
        actions = env.action_space
        env = env.unwrapped
        if not hasattr(actions, "high"):
            raise InputError(
                f"the environment's actions are {actions}; a gain needs continuous ones (a Box)."
            )

        def current_state(observation: Any) -> Any:
            """Return the environment's state, given its latest observation."""
            return get_state(env) if get_state else observation

        def step(state: Array, effort: Array) -> Any:
            """Return the state after one step of the environment from `state`."""
            set_state(env, state.copy())
            observation = env.step(effort.reshape(actions.shape))[0]
            return np.ravel(current_state(observation))

        first_observation, _ = env.reset(seed=0)
        symmetric_limit = np.minimum(-actions.low, actions.high).ravel()
        options.setdefault("effort_limit", symmetric_limit)
        options.setdefault("period", getattr(env, "dt", 1.0))

        state_count = np.size(current_state(first_observation))
        input_count = int(np.size(actions.high))
        super().__init__(step, states or state_count, input_count, **options)
