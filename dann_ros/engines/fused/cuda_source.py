"""The CUDA kernels: one runs a rollout on each thread, and the other sums the results.

The last index of an array is the rollout, so that neighbouring threads touch neighbouring memory.
The kernels are closures, which makes a program's sizes and tapes constants to the compiler.
"""

from __future__ import annotations

import math
from typing import Any

from numba import cuda

from .cuda_tape import device_function
from .program import Program

DeviceArray = Any

CHECK_EVERY = 16
"""Periods between checks of whether a rollout is finished. Its cost moves to float64 then, too."""

# The rows of `Program.shared`. Only the last phase of a period multiplies the state by √γ.
_UNDAMPED = 0
_DAMPED = 1


def kernels(program: Program, real: Any) -> tuple[Any, Any]:
    """Return the rollout kernel and the sum kernel, as Python functions for `cuda.jit`.

    The tapes compute in the NumPy type `real`.
    """
    gradient_rows = math.prod(program.loop.shape)
    return _rollout_kernel(program, real, gradient_rows), _sum_kernel(gradient_rows)


def _rollout_kernel(program: Program, real: Any, gradient_rows: int) -> Any:
    """Return the kernel that runs one rollout and its adjoint on each thread."""
    tapes = [device_function(tape, real) for tape in program.tapes]
    # With one phase there are no substep tapes. The first two fill their place, and go unused.
    first_forward, first_adjoint = tapes[:2]
    substep_forward, substep_adjoint = tapes[-2:]

    forward_pass = _forward_pass(program, first_forward, substep_forward)
    backward_pass = _backward_pass(program, first_adjoint, substep_adjoint)
    state_rows = program.rows
    error_rows = len(program.residual_weights)

    def roll_out(
        starts: DeviceArray,
        factors: DeviceArray,
        shared: DeviceArray,
        weights: DeviceArray,
        tail: DeviceArray,
        thresholds: DeviceArray,
        horizon: int,
        states: DeviceArray,
        adjoints: DeviceArray,
        results: DeviceArray,
        costs: DeviceArray,
        steps: DeviceArray,
    ) -> None:
        """Roll out column i of `starts` on thread i, and set `costs[i]` and `steps[i]`.

        `thresholds` holds the cap, and the squares of `Run.settle` and `Run.escape`. `states` is
        shaped (stored states, rows, rollouts). If it stores only one state, no gradient is
        computed. Column i of `results` gets dJ/dK and then the final state, or zeros if the
        rollout diverged.
        """
        i = cuda.grid(1)
        if i >= starts.shape[1]:
            return
        cap = thresholds[0]
        escape_squared = thresholds[2]
        own_factors = factors[:, i]
        adjoint = adjoints[:, i]
        sums = results[:, i]

        for row in range(state_rows):
            states[0, row, i] = starts[row, i] if row < error_rows else real(0)
        periods, last, cost, squared_error = forward_pass(
            states, i, sums, own_factors, shared, weights, thresholds, horizon
        )

        # The terminal cost is z'Pz, so the adjoint starts at 2 P z.
        for row in range(state_rows):
            product = 0.0
            if row < tail.shape[0]:
                for column in range(tail.shape[0]):
                    product += tail[row, column] * states[last, column, i]
            cost += product * states[last, row, i]
            adjoint[row] = 2 * product
            sums[gradient_rows + row] = states[last, row, i]

        bounded = cost < cap and squared_error < escape_squared
        costs[i] = cost if bounded else cap
        steps[i] = periods

        for entry in range(gradient_rows):
            sums[entry] = 0
        if bounded and states.shape[0] > 1:
            backward_pass(states, i, periods, adjoint, sums, own_factors, shared)

        usable = bounded
        for entry in range(gradient_rows):
            usable = usable and math.isfinite(sums[entry])
        if not usable:
            for entry in range(gradient_rows + state_rows):
                sums[entry] = 0

    return roll_out


def _forward_pass(program: Program, first_tape: Any, substep_tape: Any) -> Any:
    """Return the device function that simulates one rollout."""
    phases = program.phases
    error_rows = len(program.residual_weights)
    first_damping = _DAMPED if phases == 1 else _UNDAMPED

    def forward_pass(
        states: DeviceArray,
        i: int,
        sums: DeviceArray,
        factors: DeviceArray,
        shared: DeviceArray,
        weights: DeviceArray,
        thresholds: DeviceArray,
        horizon: int,
    ) -> tuple[int, int, float, float]:
        """Simulate rollout i from its state 0 until it settles, reaches the cap, or the horizon.

        The tapes add up the cost since the last check in `sums[0]`.

        Returns:
            The periods simulated, the final state's index, the cost, and the final squared error.
        """
        cap = thresholds[0]
        settle_squared = thresholds[1]
        # With room for one state only, each phase overwrites it.
        stride = min(states.shape[0] - 1, 1)

        now = 0
        periods = 0
        cost = 0.0
        squared_error = 0.0
        sums[0] = 0
        while periods < horizon:
            target = states[now + stride, :, i]
            first_tape(states[now, :, i], target, sums, factors, shared[first_damping])
            now += stride
            for phase in range(1, phases):
                damping = _DAMPED if phase == phases - 1 else _UNDAMPED
                target = states[now + stride, :, i]
                substep_tape(states[now, :, i], target, sums, factors, shared[damping])
                now += stride
            periods += 1

            if periods % CHECK_EVERY == 0 or periods == horizon:
                cost += float(sums[0])
                sums[0] = 0
                squared_error = 0.0
                for row in range(error_rows):
                    squared_error += weights[row] * states[now, row, i] * states[now, row, i]
                running = cost < cap and squared_error >= settle_squared
                if not running:
                    break

        return periods, now, cost, squared_error

    return cuda.jit(device=True)(forward_pass)


def _backward_pass(program: Program, first_tape: Any, substep_tape: Any) -> Any:
    """Return the device function that computes one rollout's gradient, from the adjoint tapes."""
    phases = program.phases
    first_damping = _DAMPED if phases == 1 else _UNDAMPED

    def backward_pass(
        states: DeviceArray,
        i: int,
        periods: int,
        adjoint: DeviceArray,
        sums: DeviceArray,
        factors: DeviceArray,
        shared: DeviceArray,
    ) -> None:
        """Carry `adjoint` back through rollout i's stored states, and add dJ/dK to `sums`."""
        now = periods * phases
        for _ in range(periods):
            for phase in range(phases - 1, 0, -1):
                now -= 1
                damping = _DAMPED if phase == phases - 1 else _UNDAMPED
                substep_tape(states[now, :, i], adjoint, sums, factors, shared[damping])
            now -= 1
            first_tape(states[now, :, i], adjoint, sums, factors, shared[first_damping])

    return cuda.jit(device=True)(backward_pass)


def _sum_kernel(gradient_rows: int) -> Any:
    """Return the kernel that sums the rollout kernel's results."""

    def sum_results(results: DeviceArray, count: int, tail_rows: int, totals: DeviceArray) -> None:
        """Add dJ/dK, and after it z z' of the final state, of `count` rollouts to `totals`.

        Each thread adds up one entry in the order of the rollouts, so every run gives the same sum.
        """
        entry = cuda.grid(1)
        if entry < gradient_rows:
            for i in range(count):
                totals[entry] += results[entry, i]
        elif entry < gradient_rows + tail_rows * tail_rows:
            row = gradient_rows + (entry - gradient_rows) // tail_rows
            column = gradient_rows + (entry - gradient_rows) % tail_rows
            for i in range(count):
                totals[entry] += results[row, i] * results[column, i]

    return sum_results
