"""The controller's logic: its gains, its activation and its reports, around the control loop."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, quote
from ...gain import Gain
from ...supervisor.running import SETTLING, SWINGING, WAITING, RunningLaw
from ...supervisor.setpoint import SETPOINT_RATE
from ..status import ERROR, OK, WARN, Concern, Status
from . import admission
from .clock import stale_after
from .control_loop import ControlLoop
from .joint_states import Sample
from .loaded import Loaded
from .state_reader import StateReader
from .steering import SPEEDS_TIMEOUT


class Controller(ControlLoop):
    """A `ControlLoop` that takes gains, is activated and deactivated, and reports on itself.

    Attributes:
        joints: the order of a command.
        reached_band: the band of `has_reached`; None for the gain's own.
    """

    def __init__(
        self,
        joints: Sequence[str] = (),
        safe_command: Sequence[float] = (),
        setpoint_rate: float = SETPOINT_RATE,
        state_timeout: float | None = None,
        guard: bool = True,
        speeds_timeout: float = SPEEDS_TIMEOUT,
    ) -> None:
        """Make a controller with no gain.

        Args:
            joints: the order of a command, which may name more joints than the gain drives. By
                default it is the gain's inputs.
            safe_command: the efforts when control stops: one for all, or one for each joint. By
                default the law chooses.
            setpoint_rate: the fastest that the target moves, in m/s or rad/s.
            state_timeout: the age past which a state is stale, in s. By default the law rides
                through a gap for as long as the robot allows.
            guard: False lets a static gain engage outside its basin.
            speeds_timeout: the seconds after which a balancer stops, if no new speeds come.
        """
        super().__init__(setpoint_rate, state_timeout, speeds_timeout)
        self.joints = list(joints)
        self.reached_band: float | None = None

        self._joints_are_stated = bool(joints)
        self._safe_command = list(safe_command)
        self._guard = guard
        self._swing_up = False
        self._deferred: Loaded | None = None

    @property
    def gain(self) -> Gain | None:
        """The gain in use."""
        return self.loaded.gain if self.loaded else None

    @property
    def law(self) -> RunningLaw | None:
        """The law of the gain in use."""
        return self.loaded.law if self.loaded else None

    @property
    def messages(self) -> dict[str, list[int]]:
        """For each kind of command in use, such as "effort", the entries that its message holds."""
        return self.loaded.messages if self.loaded else {}

    @property
    def swing_up(self) -> bool:
        """Whether a gain that has a swing-up may move a robot that is not balancing."""
        return self._swing_up

    @swing_up.setter
    def swing_up(self, is_allowed: bool) -> None:
        self._swing_up = is_allowed
        if self.loaded is not None:
            self.loaded.law.swing_up = is_allowed

    # Gains and activation

    def load(self, gain: Gain) -> bool:
        """Do `prepare` and `swap` at once."""
        return self.swap(self.prepare(gain))

    def prepare(self, gain: Gain) -> Loaded:
        """Return a gain made ready to run. This takes a while, and changes nothing.

        Raises:
            InputError: if it is for other joints.
        """
        admission.sensed_joints(gain)
        driven = admission.driven_joints(gain)
        old = self.gain
        if old is not None:
            admission.require_same_robot(gain, old, self.states)

        keeps_order = self._joints_are_stated or (old and admission.has_same_joints(gain, old))
        joints = self.joints if keeps_order else driven
        lacking = [joint for joint in driven if joint not in joints]
        if lacking:
            raise InputError(
                f"it drives {', '.join(lacking)}, which the parameter joints lacks: "
                f"{', '.join(map(quote, joints))}."
            )
        if len(self._safe_command) not in (0, 1, len(joints)):
            raise InputError(
                f"safe_command has {len(self._safe_command)} numbers, "
                f"and a command has {len(joints)}."
            )

        stale = self._state_timeout or stale_after(gain.period)
        signals = gain.wheel_settings.encoders if gain.wheel_settings else gain.reading_signals
        reader = StateReader(self.states, signals, gain.period, stale)
        safe_command = None
        if self._safe_command:
            safe_command = np.broadcast_to(self._safe_command, len(joints)).astype(float).tolist()
        return Loaded(gain, joints, safe_command, reader, self._guard)

    def swap(self, loaded: Loaded, may_wait: bool = True) -> bool:
        """Swap a gain in, or keep it until a swing-up has ended. Return whether it is in use."""
        gain = loaded.gain
        self._deferred = loaded if may_wait and self._must_wait(gain) else None
        if self._deferred is not None:
            return False
        if self.loaded is None:
            self.reason = "waiting: no joint states yet" if self.active else "inactive"
        else:
            loaded.take_over_from(self.loaded)

        self.loaded = loaded
        self.swing_up = self._swing_up
        self.joints = loaded.joints
        self.stale = self._state_timeout or stale_after(gain.period)
        wrapped = {signal.joint for signal in gain.state_signals if signal.wraps}
        self.states.follow(admission.sensed_joints(gain), wrapped, gain.period, self.stale)

        if loaded.unlimited_inputs:
            text = f"NO EFFORT LIMIT on {loaded.unlimited_inputs}: commands can be of any size."
            self.events.append((WARN, text))
        if not gain.envelope:
            text = "the gain has no envelope, so it drives a robot until that is level or whirls."
            self.events.append((WARN, text))
        return True

    def cancel_swap(self) -> None:
        """Drop the gain that waits for a swing-up to end, if there is one."""
        self._deferred = None

    def _must_wait(self, gain: Gain) -> bool:
        """Return whether a swap now would drop a robot that is on its way up."""
        mode = self.loaded.law.mode if self.loaded else WAITING
        return mode == SWINGING or (mode == SETTLING and gain.swing_settings is None)

    def activate(self) -> None:
        """Answer states from now on. The law has all its tries again."""
        if self.loaded is not None:
            self.loaded.law.forget_failures()
        self.active = True
        self.reason = "waiting: no joint states yet" if self.gain else "waiting: no gain yet"

    def deactivate(self, reason: str = "inactive") -> list[float] | None:
        """Stop answering. Return the safe command, since a driver may hold the last for ever."""
        was_active = self.active
        self.active = False
        if self.loaded is None:
            self._explain(reason, OK)
            return None
        command = self._stand_down(self.loaded, reason, OK)
        self._safe_sends_owed = 0
        return command if was_active else None

    def on_state(self, sample: Sample, now: float, wall: float | None = None) -> list[float] | None:
        """Swap in any gain that no longer needs to wait, and then take the message in."""
        if self._deferred is not None and not self._must_wait(self._deferred.gain):
            self.swap(self._deferred)
            self.events.append((OK, "the gain that waited for the swing-up is now in use"))
        return super().on_state(sample, now, wall)

    # Diagnostics

    def has_reached(self, now: float) -> bool:
        """Return whether the target is at the setpoint, and the robot has settled there."""
        if self.loaded is None:
            return False
        progress = self.loaded.law.progress() if self.is_balancing else None
        return self.loaded.arrival.has_reached(progress, now, self.reached_band)

    def concerns(self, publishers: int = 1) -> list[Concern]:
        """Return what has been amiss since the last call, without stopping control."""
        loaded = self.loaded
        if loaded is None:
            return []
        found = self._health.concerns(loaded, self.stale)
        if loaded.frames is not None:
            found += self.steering.concerns(loaded.frames, loaded.gain.period, self._now)
        return found + self.states.concerns(self._now, publishers)

    def status(
        self, now: float, wall: float | None = None, concerns: Sequence[Concern] = ()
    ) -> Status:
        """Return the report for `/diagnostics`. Its saturation is that since the last call."""
        moment = self._keep_time(now, wall)
        level = OK if self.is_driving or not self.active else WARN
        if level == WARN and self.loaded is not None and self.loaded.law.has_given_up:
            level = ERROR
        return self._health.status(self.loaded, moment, self.stale, (level, self.reason), concerns)
