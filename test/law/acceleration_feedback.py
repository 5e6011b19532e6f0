"""A law with memory, for the tests alone. It uses every operation that a law may."""

import numpy as np

from dann_ros.law import Kind, Signal


class AccelerationFeedback:
    """u = clip(u0 - K (e, dv)), where dv is each velocity's change in the last period.

    A change above `largest_change`, in m/s or rad/s, is taken for a blow and counts as zero.
    """

    def __init__(self, ports, largest_change):
        self.ports = ports
        self._velocities = [
            index for index, signal in enumerate(ports.readings) if signal.kind is Kind.VELOCITY
        ]
        self._largest_changes = np.full(len(self._velocities), largest_change)
        joints = [ports.readings[index].joint for index in self._velocities]
        self.memory = [Signal(f"{joint}/last_velocity") for joint in joints]
        self.columns = [*ports.readings, *(Signal(f"{joint}/change") for joint in joints)]

    def start(self, readings, xp):
        return readings[..., self._velocities]

    def step(self, K, memory, readings, reference, xp):
        ports = self.ports
        error = xp.wrap(readings - reference, ports.wraps)
        velocities = readings[..., self._velocities]

        change = velocities - memory
        largest = xp.constant(self._largest_changes, change)
        is_smooth = xp.less(change * change, largest * largest)
        change = xp.where(is_smooth, change, 0 * largest)

        command = ports.u0 - xp.feedback(K, xp.join([error, change]))
        return xp.clip(command, ports.lowest, ports.highest), velocities


def build(ports, largest_change):
    return AccelerationFeedback(ports, largest_change)
