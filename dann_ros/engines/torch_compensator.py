"""The compensator and its hardware in torch, written apart from `law` as a reference for it.

It follows the equations in docs/files.md. The reference is zero, and tensors have one row for each
rollout. What stands for friction, counts or noise is detached, as in the fused engines.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..law.compensator import DEADBAND_SLOPE, LARGEST_FRICTION_ERROR
from ..law.design import Design
from ..loop.loop import Loop
from ..loop.starts import Batch
from ..systems.hardware import SEED_INCREMENT, SEED_MULTIPLIER, SEEDS, Hardware, noise_seeds

ToTensor = Callable[[Any], Tensor]


class TorchHardware:
    """The sensors and the drives' lags of some rollouts.

    Attributes:
        fade: what damping has multiplied friction, counts, offsets and noise by so far.
        lag_states: the efforts that lag.
    """

    def __init__(self, hardware: Hardware, period: float, batch: Batch, tensor: ToTensor) -> None:
        self._hardware = hardware
        self._C = tensor(hardware.C)
        self._offsets = tensor(hardware.offsets(batch.factors))
        self._seeds = tensor(noise_seeds(batch.starts))
        self._lag_matrix = tensor(hardware.lag_matrix(period))
        nominal = np.tile(hardware.nominal, (len(batch), 1))
        self._factors = tensor(nominal if batch.factors is None else batch.factors)
        self._fading = tensor(hardware.fading)
        self.fade = 1.0
        self.lag_states = tensor(np.zeros((len(batch), len(hardware.lagging))))

    @property
    def factors(self) -> Tensor | None:
        """Each rollout's factors as they act now; None if the system has no variants."""
        if not self._hardware.has_variants:
            return None
        return self._factors * (1 + (self.fade - 1) * self._fading)

    def without_noise(self, errors: Tensor) -> Tensor:
        """Return the readings with only their offsets."""
        return errors @ self._C.T + self.fade * self._offsets

    def read(self, errors: Tensor) -> Tensor:
        """Return one period's readings."""
        hardware = self._hardware
        readings = list(self.without_noise(errors).unbind(1))
        for index, deviation in enumerate(hardware.model_noise.tolist()):
            if deviation:
                self._seeds = (SEED_MULTIPLIER * self._seeds + SEED_INCREMENT) % SEEDS
                uniform = math.sqrt(12) * (self._seeds / SEEDS - 0.5)
                readings[index] = readings[index] + self.fade * deviation * uniform
            count = float(hardware.resolution[index])
            if hardware.rounds and count:
                readings[index] = count * torch.floor(readings[index] / count + 0.5)
        return torch.stack(readings, dim=1)

    def pass_on(self, due: Tensor, before: Tensor) -> Tensor:
        """Return what acts in this period, from the command that is due and the one before it."""
        late = self._factors[:, self._hardware.late_factors.tolist()]
        arriving = (1 - late) * due + late * before
        passed_on = torch.cat([self.lag_states, arriving], dim=1) @ self._lag_matrix.T
        self.lag_states = passed_on[:, due.shape[1] :]
        return passed_on[:, : due.shape[1]]

    def damp(self, damping: float) -> None:
        """Multiply the lagging efforts and the imperfections."""
        self.fade *= damping
        self.lag_states = damping * self.lag_states


class TorchCompensator:
    """The compensator of some rollouts, with their memory."""

    def __init__(self, loop: Loop, design: Design, readings: Tensor, tensor: ToTensor) -> None:
        """Begin at rest at these readings."""
        ports = loop.law.ports
        self._design = design
        self._period = ports.period
        self._lowest = tensor(ports.lowest)
        self._highest = tensor(ports.highest)
        self._reading_turns = tensor(math.tau * ports.wraps)
        self._estimate_turns = tensor(math.tau * ports.wraps @ np.abs(design.C))
        self._integrated = [design.readings.index(name) for name in design.integrated]
        arrays = vars(design).items()
        self._numbers = {name: tensor(v) for name, v in arrays if isinstance(v, np.ndarray)}

        rollouts, commands = len(readings), len(ports.commands)
        self.prediction = readings @ tensor(np.linalg.pinv(design.C)).T
        self.past = [readings.new_zeros(rollouts, commands)] * design.past
        self.integrals = readings.new_zeros(rollouts, len(self._integrated))
        self.friction_error = readings.new_zeros(rollouts, commands * bool(design.friction.any()))

    @property
    def memory(self) -> list[Tensor]:
        """The parts of its memory, in the law's order."""
        return [self.prediction, *self.past, self.integrals, self.friction_error]

    def command(self, gains: Tensor, readings: Tensor, fade: float) -> Tensor:
        """Return this period's commands, and update the memory."""
        design = self._design
        numbers = self._numbers

        def saturated(values: Tensor, levels: Tensor | float) -> Tensor:
            """Return the values within levels that have faded, with no gradient."""
            bound = fade * levels * torch.ones_like(values)
            return torch.minimum(torch.maximum(values, -bound), bound).detach()

        def ahead(state: Tensor, command: Tensor) -> Tensor:
            """Return the model's state one period on."""
            return state @ numbers["A"].T + command @ numbers["B"].T

        surprise = _wrapped(readings - self.prediction @ numbers["C"].T, self._reading_turns)
        rounding = saturated(surprise, numbers["quiet_zone"])
        correction = (surprise - rounding) @ numbers["observer_gain"].T
        correction = correction + rounding @ numbers["quiet_gain"].T
        estimate = _wrapped(self.prediction + correction, self._estimate_turns)

        signals = torch.cat([estimate, *self.past, self.integrals], dim=1)
        asked = -(gains * signals[:, None, :]).sum(2)
        net = asked
        if design.slew.any():
            slew = torch.where(numbers["slew"] > 0, numbers["slew"], math.inf)
            net = self.past[-1] + torch.clamp(asked - self.past[-1], -slew, slew)
        if design.traction.any():
            traction = torch.where(numbers["traction"] > 0, numbers["traction"], math.inf)
            foreseen = estimate
            for command in self.past[design.past - design.delay :]:
                foreseen = ahead(foreseen, command)
            idle = foreseen @ numbers["back_emf"].T
            net = torch.clamp(net, idle - traction, idle + traction)
        in_flight = self.past[design.past - design.delay :]

        wanted = net
        if design.friction.any():
            friction, width = numbers["friction"], numbers["friction_width"]
            foreseen = estimate
            for command in in_flight:
                foreseen = ahead(foreseen, command)
            speeds = ahead(foreseen, 0 * net) @ numbers["speeds"].T
            speeds = speeds + numbers["friction_lead"] * (
                net @ (numbers["speeds"] @ numbers["B"]).T
            )
            wanted = net + (1 + self.friction_error) * saturated(speeds / width, friction)

            direction = saturated(self.prediction @ numbers["speeds"].T / width, friction)
            gained = saturated(correction @ numbers["speeds"].T, friction)
            squared = torch.where(friction > 0, friction**2, 1.0)
            learned = self.friction_error - numbers["friction_rate"] * direction * gained / squared
            self.friction_error = saturated(learned, LARGEST_FRICTION_ERROR)

        at_pose = numbers["holding"] + 0 * wanted.detach()
        past_servo = at_pose + wanted - estimate @ numbers["servo"].T
        wanted = wanted + saturated(DEADBAND_SLOPE * past_servo, numbers["deadband"])
        wanted = wanted - saturated(DEADBAND_SLOPE * at_pose, numbers["deadband"])
        commands = torch.clamp(wanted, self._lowest, self._highest)
        cut_off = wanted - commands

        errors = _wrapped(readings, self._reading_turns)[:, self._integrated]
        stopped = torch.clamp((cut_off + asked - net).abs() @ numbers["windup"].T, max=1.0)
        would_grow = errors * self.integrals > 0
        self.integrals = self.integrals + self._period * errors * (1 - would_grow * stopped)
        self.prediction = ahead(estimate, [*in_flight, net - cut_off][0])
        self.past = [*self.past, net - cut_off][1:]
        return commands

    def damp(self, damping: float) -> None:
        """Multiply the memory."""
        self.prediction = damping * self.prediction
        self.past = [damping * command for command in self.past]
        self.integrals = damping * self.integrals
        self.friction_error = damping * self.friction_error


def _wrapped(angles: Tensor, turns: Tensor) -> Tensor:
    """Return the values less whole `turns`, which are 0 for those that do not wrap."""
    return angles - turns * torch.round(angles.detach() / math.tau)
