"""The torch engine: batched tensors on any device, differentiated by autograd.

It is the reference for the other engines. So its laws are written apart from theirs: state feedback
here, and the compensator in `torch_compensator`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from ..errors import InputError
from ..loop.batch import Batch
from ..loop.loop import Loop
from .engine import Outcome, Run
from .torch_compensator import TorchChannel, TorchCompensator

if TYPE_CHECKING:
    from .fused.tape import Tape

CHECK_EVERY = 32
"""Periods between looks at whether all rollouts have ended. Only that look waits for the device."""

GRAPH_BYTES = 2**30
"""Roughly the most that autograd holds at once. Larger batches go in chunks."""


class DeviceOutcome(NamedTuple):
    """An `Outcome` that is still on the device. `periods` is how many each rollout took."""

    costs: torch.Tensor
    gradient: torch.Tensor
    ends: torch.Tensor
    periods: int


class TorchEngine:
    """Runs a system's graph instruction by instruction, or its own torch step function."""

    name = "torch"

    def __init__(self, loop: Loop, precision: str = "float32", device: str = "cpu") -> None:
        """Raises `InputError` if the loop's law is neither of those two."""
        if loop.law_settings:
            settings = ", ".join(loop.law_settings)
            raise InputError(
                f"{settings}: the torch engine runs only plain state feedback, or a compensator."
            )
        if loop.differences:
            raise InputError("the torch engine takes no velocities from differences.")
        self.loop = loop
        self.dtype = getattr(torch, precision)
        self.device = torch.device(device)
        self._tapes: dict[tuple[int, ...], Tape] = {}

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of every start, and with `gradient` the gradient of their sum."""
        chunk = self._chunk_size(batch, run) if gradient else len(batch)
        parts = [
            self.simulate(batch[first : first + chunk], run, gradient)
            for first in range(0, len(batch), chunk)
        ]
        return Outcome(
            costs=torch.cat([part.costs for part in parts]).cpu().numpy(),
            gradient=torch.stack([part.gradient for part in parts]).sum(0).cpu().numpy(),
            steps=sum(len(part.costs) * part.periods for part in parts),
            ends=torch.stack([part.ends for part in parts]).sum(0).cpu().numpy(),
        )

    def simulate(self, batch: Batch, run: Run, gradient: bool) -> DeviceOutcome:
        """Return the outcome of one chunk. With `run.settle` at 0, nothing waits for the device."""
        # Each rollout has its own copy of K, so that the NaN of one stays in its own gradient.
        gains = self._tensor(run.K).expand(len(batch), -1, -1).clone().requires_grad_(gradient)
        with torch.set_grad_enabled(gradient):
            costs, last_states, has_ended_well, periods = self._roll_forward(batch, run, gains)
            if run.tail is not None:
                tail = last_states.new_tensor(run.tail)
                costs = costs + ((last_states @ tail) * last_states).sum(1)
            if gradient:
                gradients = torch.autograd.grad(costs.sum(), gains)[0]
            else:
                gradients = torch.zeros_like(gains)

        has_converged = has_ended_well & (costs < run.cap)
        counts = has_converged & gradients.isfinite().flatten(1).all(1)
        last_states = torch.where(counts[:, None], last_states.detach(), 0)
        return DeviceOutcome(
            costs=torch.where(has_converged, costs.detach(), run.cap),
            gradient=torch.where(counts[:, None, None], gradients, 0).double().sum(0),
            ends=last_states.T @ last_states,
            periods=periods,
        )

    def _roll_forward(
        self, batch: Batch, run: Run, gains: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, int]:
        """Return the costs, the loop's last states, which rollouts ended well, and the periods."""
        loop = self.loop
        Q = self._tensor(loop.Q)
        R = self._tensor(loop.R)
        extra_weights = self._tensor(loop.extra_weights)
        lowest_command = self._tensor(loop.law.ports.lowest)
        highest_command = self._tensor(loop.law.ports.highest)
        lowest_error, highest_error = map(self._tensor, loop.bounds)
        has_bounds = np.isfinite(loop.bounds).any()
        turn = self._tensor(2 * math.pi * loop.wraps)
        per_unit_radius = self._tensor(np.sqrt(loop.residual_weights))
        damping = math.sqrt(run.discount)

        errors = self._tensor(batch.starts)
        varied = loop.system.varied(batch.builds)
        channel = TorchChannel(loop.channel, loop.delay, batch, self._tensor)
        compensator = None
        if loop.design is not None:
            readings = channel.without_noise(errors)
            compensator = TorchCompensator(loop, loop.design, readings, self._tensor)
        costs = torch.zeros(len(batch), dtype=torch.float64, device=self.device)
        has_left = torch.zeros(len(batch), dtype=torch.bool, device=self.device)

        periods = 0
        while periods < run.horizon:
            readings = channel.read(errors)
            extra_terms = [errors[:, :0]]
            if compensator:
                extra_terms.append(compensator.integrals)
                commands = compensator.command(gains, readings, channel.fade)
            else:
                feedback = (gains * readings[:, None, :]).sum(2)
                commands = torch.clamp(-feedback, lowest_command, highest_command)

            costs = costs + (((errors @ Q) * errors).sum(1) + ((commands @ R) * commands).sum(1))
            if len(loop.change_weights):
                extra_terms.append(commands - channel.kept[-1])
            if len(extra_weights):
                costs = costs + torch.cat(extra_terms, dim=1).square() @ extra_weights
            if has_bounds:
                has_left = has_left | ((errors < lowest_error) | (errors > highest_error)).any(1)

            applied = channel.pass_on(commands, errors)
            errors = self._step(errors, applied, varied, channel.builds)
            if loop.wraps.any():
                errors = errors - turn * torch.round(errors.detach() / (2 * math.pi))
            errors = damping * errors
            channel.damp(damping)
            if compensator:
                compensator.damp(damping)
            periods += 1

            if run.settle and periods % CHECK_EVERY == 0:
                is_far = (errors * per_unit_radius).norm(dim=1) >= run.settle
                if not (is_far & ~has_left & (costs < run.cap)).any():
                    break

        is_near = (errors.detach() * per_unit_radius).norm(dim=1) < run.escape
        memory = compensator.memory if compensator else []
        last_states = torch.cat(
            [errors, *memory, channel.lag_states, *channel.kept], dim=1
        ).double()
        return costs, last_states, is_near & ~has_left, periods

    def _step(
        self,
        errors: torch.Tensor,
        commands: torch.Tensor,
        varied: tuple[int, ...],
        builds: torch.Tensor,
    ) -> torch.Tensor:
        """Return the errors one period later."""
        system = self.loop.system
        if not system.has_graph:
            next_errors: torch.Tensor = system.torch_step(errors, commands)
            return next_errors
        from .fused.tape import evaluate

        tape = self._tape(varied)
        values = [builds[:, column] for column in varied]
        other_arguments = [commands.unbind(1), values, [system.period / system.substeps]]
        columns: Any = errors.unbind(1)
        for _ in range(system.substeps):
            outputs = evaluate(tape, [columns, *other_arguments], torch)
            # An output that the graph holds constant comes back as a plain number.
            columns = [
                output if torch.is_tensor(output) else torch.full_like(errors[:, 0], output)
                for output in outputs
            ]
        return torch.stack(columns, dim=1)

    def _chunk_size(self, batch: Batch, run: Run) -> int:
        """Return how many rollouts autograd can hold within `GRAPH_BYTES`."""
        system = self.loop.system
        values_per_period = 10 * len(system.states)
        if system.has_graph:
            tape = self._tape(system.varied(batch.builds))
            values_per_period += len(tape.instructions) * system.substeps
        bytes_per_rollout = values_per_period * min(run.horizon, 2000) * self.dtype.itemsize
        return int(max(64, GRAPH_BYTES // bytes_per_rollout))

    def _tape(self, varied: tuple[int, ...]) -> Tape:
        """Return the instructions of one substep."""
        from .fused.tape import record

        if varied not in self._tapes:
            self._tapes[varied] = record(self.loop.system.graph(varied))
        return self._tapes[varied]

    def _tensor(self, array: Any) -> torch.Tensor:
        """Return the numbers on the engine's device, in its precision."""
        return torch.tensor(np.asarray(array, dtype=float), dtype=self.dtype, device=self.device)
