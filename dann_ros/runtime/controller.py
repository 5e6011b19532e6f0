"""The controller's logic: joint states in, finite and limited efforts out, and a safe command when in doubt."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, gist, quote
from ..gain import Gain
from ..gain.gain import effort
from ..numerics.arrays import Array
from .clock import NEVER, Moment, stale_after
from .joint_states import ABSURD, JointStates, Sample
from .setpoint import Setpoint
from .status import ERROR, OK, WARN, Concern, Status

RESUME = 0.8
"""After a fall, every error must be within this share of its envelope before control resumes."""

SAFE_SENDS, SAFE_SPACING = 5, 0.01
"""How often the safe command goes out when control stops, and how many wall seconds apart.

Under Fast DDS, ros2_control's forward controllers subscribe best effort. One that misses it holds the effort before.
"""

SILENCE = 0.5
"""Seconds without a joint state that are reported, however long the timeout is. A longer timeout gets a warning."""


def _joint(name: str, parts: tuple[str, ...]) -> tuple[str, str]:
    joint, _, part = name.rpartition("/")
    if not joint or part not in parts:
        raise InputError(
            f"{quote(name)} is not of the form {' or '.join(f'JOINT/{each}' for each in parts)}."
        )
    return joint, part


class Controller:
    """Each method returns the command to send, or None.

    `now` is in seconds on the controller's own clock, and `wall` on a steady one, if that is another.
    Nothing is sent before the first whole state, because a plant may be holding its pose until the first command.
    `events` collects what should be logged, as (level, text).
    """

    def __init__(
        self,
        joints: Sequence[str] = (),
        safe_command: Sequence[float] = (),
        setpoint_rate: float = 0.25,
        state_timeout: float | None = None,
    ) -> None:
        """`joints` is the order of a command, which may be longer than the gain's inputs. By default it is those.

        `state_timeout` is the age in s past which a state is stale. By default it follows from the gain's period.
        """
        self.gain: Gain | None = None
        self.joints, self.setpoint_rate = list(joints), setpoint_rate
        self.active, self.stale = True, state_timeout or stale_after(0)
        self._state_timeout, self._longest_wait = state_timeout, 0.0
        self.reason = "waiting: no gain yet"
        self.events: deque[Concern] = deque(maxlen=50)
        self.states = JointStates()
        self._own_joints, self._safe_given = not joints, list(safe_command)
        self._safe: list[float] = []
        self._engaged = self._fallen = self._ran = False
        self._now = self._stood_down = NEVER
        self._answered, self._jump = -math.inf, 0.0
        self._commands = self._saturated = self._safe_owed = 0

    def load(self, gain: Gain) -> None:
        """Swap a gain in. Raises `InputError`, and keeps the old one, if it is for other joints."""
        reads = [_joint(name, ("position", "velocity")) for name in gain.states]
        driven = [_joint(name, ("effort",))[0] for name in gain.inputs]
        sensed = list(dict.fromkeys(joint for joint, _ in reads))
        joints, old = self.joints, self.gain
        differs = old is not None and (
            set(sensed) != set(self.states.joints) or set(gain.inputs) != set(old.inputs)
        )
        # Once states show that the gain in use is for joints that nobody publishes, it gives way to one that fits.
        if (
            old
            and differs
            and (self.states.seen >= set(self.states.joints) or not self.states.seen >= set(sensed))
        ):
            raise InputError(
                f"it is for other joints: it reads {', '.join(sensed)} and drives {', '.join(driven)}, where the "
                f"gain in use reads {', '.join(self.states.joints)} and drives "
                f"{', '.join(name.rpartition('/')[0] for name in old.inputs)}."
            )
        if self._own_joints and (old is None or differs):
            joints = driven
        if lacking := [joint for joint in driven if joint not in joints]:
            listed = ", ".join(map(quote, joints))
            raise InputError(
                f"it drives {', '.join(lacking)}, which the parameter joints lacks: {listed}."
            )
        if len(self._safe_given) not in (0, 1, len(joints)):
            raise InputError(
                f"safe_command has {len(self._safe_given)} numbers, and a command has {len(joints)}."
            )

        self._slots = [joints.index(joint) for joint in driven]
        safe = np.array(np.broadcast_to(self._safe_given or [0.0], len(joints)), dtype=float)
        safe[self._slots] = np.clip(safe[self._slots], -gain.effort_limit, gain.effort_limit)
        self._safe, self._limits = safe.tolist(), gain.effort_limit.tolist()
        self._reads = [(joint, part == "position") for joint, part in reads]
        self._envelope = [(gain.states.index(name), bound) for name, bound in gain.envelope.items()]
        self.setpoint: Setpoint = Setpoint(gain, self.setpoint if old else None)
        self.gain, self.joints, self.stale = (
            gain,
            joints,
            self._state_timeout or stale_after(gain.period),
        )
        self.states.follow(
            sensed, {name.rpartition("/")[0] for name in gain.wrap}, gain.period, self.stale
        )
        if old is None:
            self.reason = "waiting: no joint states yet" if self.active else "inactive"
        if self._unlimited():
            self.events.append(
                (WARN, f"NO EFFORT LIMIT on {self._unlimited()}: commands can be of any size.")
            )
        if not gain.envelope:
            self.events.append(
                (WARN, "the gain has no envelope, so it keeps driving a robot that has fallen.")
            )

    def _unlimited(self) -> str:
        inputs = self.gain.inputs if self.gain else ()
        return ", ".join(
            name for index, name in enumerate(inputs) if math.isinf(self._limits[index])
        )

    def activate(self) -> None:
        """Answer states from now on."""
        self.active, self.reason = (
            True,
            "waiting: no joint states yet" if self.gain else "waiting: no gain yet",
        )

    def deactivate(self, reason: str = "inactive") -> list[float] | None:
        """Stop answering. The safe command is returned, since a driver may hold the last one for ever."""
        was_active, self.active = self.active, False
        command, self._safe_owed = self._stand_down(reason, OK), 0
        return command if was_active and self.gain else None

    def on_state(self, sample: Sample, now: float, wall: float | None = None) -> list[float] | None:
        """Answer a joint state from the newest value of each joint. One that went stale in a queue is dropped."""
        moment = self._keep_time(now, wall)
        if sample.waited > self.stale:
            if self._ran:  # A backlog while the node starts is no news.
                self._longest_wait = max(self._longest_wait, sample.waited)
            return None
        if (
            not self.states.take(sample, moment.before(sample.waited))
            or self.gain is None
            or not self.active
        ):
            return None
        joints, values = self.states.joints, []
        for name, is_position in self._reads:
            joint = joints[name]
            value, when = (
                (joint.position, joint.position_at)
                if is_position
                else (joint.velocity, joint.velocity_at)
            )
            if value is None or not abs(value) < ABSURD or moment.since(when) > self.stale:
                return self._unusable()
            values.append(value)
        return self._control(self.gain, np.array(values), now)

    def on_tick(self, now: float, wall: float | None = None) -> list[float] | None:
        """Go safe if the state has gone stale, and repeat a safe command that no state has followed."""
        moment = self._keep_time(now, wall)
        if self.gain is None or not self.active:
            return None
        age = self._age(moment)
        if self._engaged:
            return self._stand_down(self._fault()[0]) if age > self.stale else None
        if self.stale < age < math.inf:
            self._explain(self._fault()[0])
        owed = self._safe_owed and moment.wall - self._stood_down.wall >= SAFE_SPACING
        return self._stand_down(self.reason) if owed else None

    def _keep_time(self, now: float, wall: float | None) -> Moment:
        if now < self._now.time:
            self._jump = self._now.time - now
            self.states.forget()
        self._now = Moment(now, now if wall is None else wall)
        return self._now

    def _control(self, gain: Gain, state: Array, now: float) -> list[float]:
        setpoint = self.setpoint
        if setpoint.used:
            elapsed = min(max(now - self._answered, 0.0), self.stale) if self._engaged else 0.0
            setpoint.follow(
                state, elapsed, self.setpoint_rate, resumed=self._ran and not self._engaged
            )
        error = gain.error(state - setpoint.offset)
        for index, bound in self._envelope:
            if abs(error[index]) > (RESUME * bound if self._fallen else bound):
                self._fallen = True
                return self._stand_down(
                    f"waiting: {gain.describe_error(index, error[index])} from the pose"
                )
        efforts = effort(gain.K, error, gain.u0, gain.effort_limit).tolist()
        if not math.isfinite(sum(efforts)):
            return self._stand_down("waiting: the gain gives no finite effort for this state")
        if not self._engaged:
            self.events.append((OK, "balancing"))
        self._engaged = self._ran = True
        self._fallen, self._answered, self.reason = False, now, "balancing"
        command, saturated = self._safe.copy(), False
        for slot, value, limit in zip(self._slots, efforts, self._limits, strict=True):
            command[slot], saturated = value, saturated or abs(value) >= limit
        self._commands, self._saturated = self._commands + 1, self._saturated + saturated
        return command

    def _explain(self, reason: str, level: int = WARN) -> None:
        if self._engaged or gist(reason) != gist(self.reason):
            self.events.append((level, reason))
        self.reason = reason

    def _stand_down(self, reason: str, level: int = WARN) -> list[float]:
        self._explain(reason, level)
        self._safe_owed = SAFE_SENDS - 1 if self._engaged else max(self._safe_owed - 1, 0)
        self._engaged, self._stood_down = False, self._now
        return self._safe.copy()

    def _unusable(self) -> list[float] | None:
        reason, incomplete = self._fault()
        if (
            incomplete and not self._engaged
        ):  # The rest of a state that is split over messages may be on its way.
            self.reason = reason
            return None
        return self._stand_down(reason)

    def _fault(self) -> tuple[str, bool]:
        """Say what is wrong with the state, and whether it is only that a value is missing or old."""
        lacking = "waiting: no joint states yet"
        for name, is_position in reversed(self._reads):
            joint, part = self.states.joints[name], "position" if is_position else "velocity"
            value, when = getattr(joint, part), getattr(joint, f"{part}_at")
            if value is None:
                lacking = f"waiting: no {part} of {name} yet"
            elif self._now.since(when) > self.stale:
                lacking = f"waiting: the state of {name} is stale"
            elif not abs(value) < ABSURD:
                return (
                    f"waiting: the {part} of {name} is {'absurd' if math.isfinite(value) else 'not finite'}",
                    False,
                )
        return lacking, True

    def _age(self, now: Moment) -> float:
        joints = self.states.joints
        return now.since(
            min(
                joints[name].position_at if own else joints[name].velocity_at
                for name, own in self._reads
            )
        )

    def concerns(self, publishers: int = 1) -> list[Concern]:
        """Return what is amiss without stopping control, since the last call."""
        found, states, gain = [], self.states, self.gain
        if gain is None:
            return []
        interval = states.interval
        pace = f"joint states come every {interval:.2g} s"
        if interval > gain.max_period:
            found.append((ERROR, f"{pace}; the gain is unstable past {gain.max_period:.2g} s"))
        elif interval > 1.25 * gain.period:
            found.append((WARN, f"{pace}, slower than the gain's period of {gain.period:g} s"))
        if self._longest_wait:
            found.append(
                (
                    WARN,
                    f"joint states that had waited up to {self._longest_wait:.2g} s were dropped",
                )
            )
            self._longest_wait = 0.0
        if self._jump:
            found.append(
                (
                    WARN,
                    f"time jumped back by {self._jump:.3g} s, so earlier joint states were dropped",
                )
            )
            self._jump = 0.0
        if estimated := [
            name for name, own in self._reads if not own and states.joints[name].estimated
        ]:
            found.append(
                (
                    WARN,
                    f"no velocities for {', '.join(estimated)}: they are estimated from positions",
                )
            )
        if self._unlimited():
            found.append((WARN, f"no effort limit on {self._unlimited()}"))
        return found + self._timeout_concerns(gain) + states.concerns(self._now, publishers)

    def _timeout_concerns(self, gain: Gain) -> list[Concern]:
        if self._state_timeout is None and self.stale > SILENCE:
            cause = f"the gain's period of {gain.period:g} s"
            return [
                (WARN, f"{cause} lets a state stay fresh for {self.stale:g} s; set state_timeout")
            ]
        if self.stale < gain.period:
            return [
                (
                    WARN,
                    f"state_timeout ({self.stale:g} s) is shorter than the gain's period of {gain.period:g} s",
                )
            ]
        return []

    def status(
        self, now: float, wall: float | None = None, concerns: Sequence[Concern] = ()
    ) -> Status:
        """Return the state, rate, age of the oldest value, and share of saturated commands since the last call."""
        moment, interval = self._keep_time(now, wall), self.states.interval
        age = self._age(moment) if self.gain else math.inf
        reason, balancing = self.reason, self._engaged
        if balancing and age > max(SILENCE, 2 * interval):
            reason = f"silent: no joint state for {age:.1f} s; the last command stands until {self.stale:g} s"
            balancing = False
        values = {
            "state": reason.partition(":")[0],
            "rate_hz": round(1 / interval, 1)
            if interval and age <= max(self.stale, 2 * interval)
            else 0.0,
            "sample_age_s": round(age, 4),
            "saturation": round(self._saturated / max(self._commands, 1), 3),
        }
        self._commands = self._saturated = 0
        level = max(
            [OK if balancing or not self.active else WARN, *(level for level, _ in concerns)]
        )
        return Status(level, "; ".join([reason, *(text for _, text in concerns)]), values)
