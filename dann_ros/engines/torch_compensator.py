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
from ..law.records.design import Design
from ..loop.batch import Batch
from ..loop.loop import Loop
from ..systems.channel import SEED_INCREMENT, SEED_MULTIPLIER, SEEDS, Channel, noise_seeds

ToTensor = Callable[[Any], Tensor]


class TorchChannel:
    """The sensors of some rollouts, and their commands on the way to the drives.

    Attributes:
        fade: what damping has multiplied friction, counts, offsets and noise by so far.
        kept: the last commands, oldest first.
        lag_states: the efforts that lag.
    """

    def __init__(self, channel: Channel, delay: int, batch: Batch, tensor: ToTensor) -> None:
        self._channel = channel
        nominal = np.tile(channel.parameters.nominal, (len(batch), 1))
        builds = nominal if batch.builds is None else batch.builds
        self._builds = tensor(builds)
        self._fading = tensor(channel.parameters.fading)
        self._C = tensor(channel.C)
        self._u0 = tensor(channel.u0)
        self._offsets = tensor(channel.offsets(builds))
        self._seeds = tensor(noise_seeds(batch.starts))
        self._late, self._left, self._left_on_average = map(tensor, channel.timing(builds))
        self._speed_shares = None if channel.speed_shares is None else tensor(channel.speed_shares)
        self.fade = 1.0
        self.kept = [tensor(np.zeros((len(batch), len(channel.u0))))] * (delay + channel.slack)
        self.lag_states = tensor(np.zeros((len(batch), len(channel.lagging))))

    @property
    def builds(self) -> Tensor:
        """Each rollout's parameters as they act now."""
        if self._channel.is_exact:
            return self._builds
        return self._builds * (1 + (self.fade - 1) * self._fading)

    def without_noise(self, errors: Tensor) -> Tensor:
        """Return the readings with only their offsets."""
        return errors @ self._C.T + self.fade * self._offsets

    def read(self, errors: Tensor) -> Tensor:
        """Return one period's readings."""
        channel = self._channel
        if channel.is_exact:
            return errors
        readings = list(self.without_noise(errors).unbind(1))
        for index, deviation in enumerate(channel.model_noise.tolist()):
            if deviation:
                self._seeds = (SEED_MULTIPLIER * self._seeds + SEED_INCREMENT) % SEEDS
                uniform = math.sqrt(12) * (self._seeds / SEEDS - 0.5)
                readings[index] = readings[index] + self.fade * deviation * uniform
            count = float(channel.resolution[index])
            if channel.rounds and count:
                readings[index] = count * torch.floor(readings[index] / count + 0.5)
        return torch.stack(readings, dim=1)

    def pass_on(self, commands: Tensor, errors: Tensor) -> Tensor:
        """Send this period's commands, and return those that act."""
        acting, *self.kept = *self.kept, commands
        if self._channel.slack:
            acting = self._late * acting + (1 - self._late) * self.kept[0]
        if self._channel.lagging:
            acting = acting.clone()
            arriving, before = acting[:, self._channel.lagging], self.lag_states
            self.lag_states = torch.lerp(arriving, before, self._left)
            acting[:, self._channel.lagging] = torch.lerp(arriving, before, self._left_on_average)
        if self._speed_shares is None:
            return acting
        shares = errors @ self._speed_shares.T
        is_cut = (shares.abs() > 1) & ((acting + self._u0) * shares > 0)
        return torch.where(is_cut, -self._u0, acting)

    def damp(self, damping: float) -> None:
        """Multiply all that is in flight, and the imperfections."""
        self.fade *= damping
        self.kept = [damping * command for command in self.kept]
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
