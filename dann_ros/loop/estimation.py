"""The problem that an observer solves: a model, and the noise that it assumes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..systems.channel import Channel
from ..systems.properties import Compensation


@dataclass(frozen=True, eq=False)
class Estimation:
    """x' = A x + B u + w and y = C x + n, where x holds the states and then the lagging efforts.

    Attributes:
        command_noise: the covariance of that part of w which comes with the commands.
        disturbances: the covariance of the rest, at a bandwidth of 1 / period.
        wander: the covariance of a random step in each state that is read, as large as its noise.
        reading_sizes: the standard deviation of each entry of n.
    """

    A: Array
    B: Array
    C: Array
    command_noise: Array
    disturbances: Array
    wander: Array
    reading_sizes: Array

    @classmethod
    def of(cls, facts: Compensation, channel: Channel, period: float) -> Estimation:
        """Return the problem of a system with these facts, on this channel."""
        n, m = facts.B.shape
        lags = len(channel.lagging)
        acting, lagging = np.vsplit(channel.lag_matrix(), [m])
        by_state_and_command = np.block(
            [[facts.A, facts.B @ acting], [np.zeros((lags, n)), lagging]]
        )
        A, B = np.hsplit(by_state_and_command, [n + lags])

        # Friction acts on a joint at once, however its drive lags.
        commands = np.pad(facts.B * facts.command_noise, ((0, lags), (0, 0)))
        disturbances = np.pad(facts.disturbances, ((0, lags), (0, 0)))
        C = np.pad(channel.C, ((0, 0), (0, lags)))
        return cls(
            A=A,
            B=B,
            C=C,
            command_noise=commands @ commands.T,
            disturbances=disturbances @ disturbances.T,
            wander=C.T * channel.deviation**2 @ C,
            reading_sizes=facts.reading_sizes,
        )

    def normalized(
        self, bandwidth: float, wander: float = 0.0
    ) -> tuple[Array, Array, Array, Array]:
        """Return A, C and the covariance of w, in units in which n and each entry of w have size 1.

        The last value holds the states' units. `bandwidth` is in rad a period: that of a double
        integrator's Kalman filter is the fourth root of the ratio of the two noises' variances. A
        `wander` above 0 makes a filter follow positions more closely than velocities.
        """
        noise = self.command_noise + bandwidth**4 * self.disturbances + wander**2 * self.wander
        sizes = np.sqrt(np.diag(noise))
        sizes = np.where(sizes > 0, sizes, 1.0)
        A = self.A * sizes / sizes[:, None]
        C = self.C * sizes / self.reading_sizes[:, None]
        return A, C, noise / np.outer(sizes, sizes), sizes

    def correction_gain(self, covariance: Array) -> Array:
        """Return L = P C' (C P C' + N)⁻¹, where P is the covariance of the prediction's error."""
        C = self.C / self.reading_sizes[:, None]
        surprise = C @ covariance @ C.T + np.eye(len(C))
        return np.asarray(np.linalg.solve(surprise, C @ covariance).T / self.reading_sizes)
