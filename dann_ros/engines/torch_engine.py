"""The torch engine: batched tensors on any device, differentiated by autograd. The reference for the others."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
import torch

from ..loop.problem import Batch, Outcome, Problem, Run

CHECK_EVERY = 32
"""Periods between looks at whether all rollouts are finished. Only that look waits for the device."""

GRAPH_BYTES = 2**30
"""Roughly the most that autograd holds at once; larger batches go in chunks."""


class TorchEngine:
    """Runs a system's graph instruction by instruction, or its own torch step function."""

    name = "torch"

    def __init__(self, problem: Problem, precision: str = "float32", device: str = "cpu") -> None:
        self.problem, self.dtype, self.device = (
            problem,
            getattr(torch, precision),
            torch.device(device),
        )
        self._tapes: dict[bool, Any] = {}

    def _tensor(self, array: Any) -> torch.Tensor:
        return torch.tensor(np.asarray(array, dtype=float), dtype=self.dtype, device=self.device)

    def _tape(self, varied: bool) -> Any:
        from .fused.tape import record

        if varied not in self._tapes:
            self._tapes[varied] = record(self.problem.system.graph(varied))
        return self._tapes[varied]

    def _step(
        self, errors: torch.Tensor, efforts: torch.Tensor, factors: torch.Tensor | None
    ) -> torch.Tensor:
        system = self.problem.system
        if not system.has_graph:
            after: torch.Tensor = system.torch_step(errors, efforts)
            return after
        from .fused.tape import evaluate

        rows: Any = errors.unbind(1)
        others = (
            efforts.unbind(1),
            () if factors is None else factors.unbind(1),
            [system.period / system.substeps],
        )
        for _ in range(system.substeps):
            rows = evaluate(self._tape(factors is not None), [rows, *others], torch)
            rows = [
                row if torch.is_tensor(row) else torch.full_like(errors[:, 0], row) for row in rows
            ]
        return torch.stack(rows, dim=1)

    def simulate(
        self, batch: Batch, run: Run, gradient: bool
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, int]:
        """Return the costs, their summed gradient and ends, and the periods taken, on the device.

        With `run.settle` at 0 nothing here waits for the device.
        """
        problem, system = self.problem, self.problem.system
        Q, R, per_unit, lower, upper, low, high = map(
            self._tensor,
            (
                problem.Q,
                problem.R,
                np.sqrt(problem.residual_weights),
                *problem.bounds,
                *problem.effort_range,
            ),
        )
        turn, has_stops = (
            self._tensor(2 * math.pi * system.wrapped),
            np.isfinite(problem.bounds).any(),
        )
        errors, factors = (
            self._tensor(batch.starts),
            None if batch.factors is None else self._tensor(batch.factors),
        )
        # Each rollout has its own copy of K, so that the NaN of one that diverges stays in its own gradient.
        gains = self._tensor(run.K).expand(len(batch), -1, -1).clone().requires_grad_(gradient)
        waiting = deque(errors.new_zeros(len(batch), len(R)) for _ in range(problem.delay))
        costs = torch.zeros(len(batch), dtype=torch.float64, device=self.device)
        stopped = torch.zeros(len(batch), dtype=torch.bool, device=self.device)
        damping, done = math.sqrt(run.discount), 0
        with torch.set_grad_enabled(gradient):
            while done < run.horizon:
                efforts = torch.clamp(-(gains * errors[:, None, :]).sum(2), low, high)
                costs = costs + (((errors @ Q) * errors).sum(1) + ((efforts @ R) * efforts).sum(1))
                if has_stops:
                    stopped = stopped | ((errors < lower) | (errors > upper)).any(1)
                waiting.append(efforts)
                errors = self._step(errors, waiting.popleft(), factors)
                if system.wrap:
                    errors = errors - turn * torch.round(errors.detach() / (2 * math.pi))
                errors, waiting = damping * errors, deque(damping * effort for effort in waiting)
                done += 1
                if run.settle and done % CHECK_EVERY == 0:
                    busy = (
                        (costs < run.cap)
                        & ~stopped
                        & ((errors * per_unit).norm(dim=1) >= run.settle)
                    )
                    if not busy.any():
                        break
            last = torch.cat([errors, *waiting], dim=1).double()
            if run.tail is not None:
                costs = costs + ((last @ last.new_tensor(run.tail)) * last).sum(1)
            alive = (
                (costs < run.cap)
                & ~stopped
                & ((errors.detach() * per_unit).norm(dim=1) < run.escape)
            )
            slopes = (
                torch.autograd.grad(costs.sum(), gains)[0] if gradient else torch.zeros_like(gains)
            )
        usable = alive & slopes.isfinite().flatten(1).all(1)
        total = torch.where(usable[:, None, None], slopes, 0).double().sum(0)
        last = torch.where(usable[:, None], last.detach(), 0)
        return torch.where(alive, costs.detach(), run.cap), total, last.T @ last, done

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        system = self.problem.system
        saved = (
            len(self._tape(batch.factors is not None).instructions) * system.substeps
            if system.has_graph
            else 0
        )
        each = (saved + 10 * len(system.states)) * min(run.horizon, 2000) * self.dtype.itemsize
        chunk = max(64, GRAPH_BYTES // each) if gradient else len(batch)
        parts = [
            self.simulate(batch[first : first + chunk], run, gradient)
            for first in range(0, len(batch), chunk)
        ]
        return Outcome(
            torch.cat([costs for costs, _, _, _ in parts]).cpu().numpy(),
            torch.stack([total for _, total, _, _ in parts]).sum(0).cpu().numpy(),
            sum(len(costs) * done for costs, _, _, done in parts),
            torch.stack([ends for _, _, ends, _ in parts]).sum(0).cpu().numpy(),
        )
