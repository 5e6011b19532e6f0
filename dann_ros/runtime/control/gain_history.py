"""The gains that a controller has run: taking a new one on trial, and going back."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from ...errors import InputError
from ...gain import Gain
from ..status import OK, WARN, Concern
from . import admission
from .controller import Controller
from .taken_back import TakenBack

TRIAL_TIME = 5.0
"""A gain is on trial until it has balanced for this many seconds."""

WIRING_TIME = 1.0
"""A gain that has balanced for this many seconds has the right signs."""

MOST_KEPT = 50
"""How many gains are kept to go back to. The first one always is."""


@dataclass(eq=False)
class _Kept:
    """A gain that was accepted, and whether it has ever passed its trial, or failed it."""

    gain: Gain
    fingerprint: str
    has_held: bool = False
    has_fallen: bool = False


class GainHistory:
    """Decides which gain a controller runs. Only the swap itself holds up the control loop.

    Attributes:
        auto_revert: whether a gain that falls on trial is taken back.
        plant_follows_latches: whether our plant runs, which takes a latched gain's period.
        alarm: why the last gain was taken back by itself; empty once there has been another swap.
    """

    def __init__(
        self,
        controller: Controller,
        taken_back: TakenBack | None = None,
        lock: AbstractContextManager[object] | None = None,
        require_suitable: Callable[[Gain], None] = lambda gain: None,
    ) -> None:
        """`lock` guards the controller, and `require_suitable` may raise `InputError` to refuse."""
        self.controller = controller
        self.taken_back = taken_back or TakenBack()
        self.auto_revert = True
        self.plant_follows_latches = False
        self.alarm = ""
        self._lock = lock or nullcontext()
        self._require_suitable = require_suitable
        self._kept: list[_Kept] = []
        self._was_gone_back_to = False
        self._is_chosen_announced = True

    @property
    def chosen(self) -> str:
        """The fingerprint of the gain that is in use, or waits to be; empty if there is none."""
        return self._kept[-1].fingerprint if self._kept else ""

    @property
    def is_waiting(self) -> bool:
        """Whether that gain waits for a swing-up to end."""
        return bool(self._kept) and self.controller.gain is not self._kept[-1].gain

    def require_acceptable(self, gain: Gain) -> None:
        """Raise `InputError` with the reason, if the gain would be refused from a latch."""
        if gain.fingerprint != self.chosen:
            self._require_suitable(gain)
            self.controller.prepare(gain)
            self._require_fit(gain, is_latched=True)

    def offer(self, gain: Gain, force: bool = False, is_latched: bool = False) -> None:
        """Swap a gain in, on trial. With `force`, it need only be for the same joints.

        Raises:
            InputError: with the reason, if it is refused. Nothing has changed then.
        """
        self.review()
        fingerprint = gain.fingerprint
        if fingerprint == self.chosen:
            return
        self._require_suitable(gain)
        loaded = self.controller.prepare(gain)
        if not force:
            self._require_fit(gain, is_latched)

        with self._lock:
            if self.is_waiting:  # It never ran, so it is nothing to go back to.
                self._kept.pop()
            if self._kept and fingerprint == self.chosen:
                self.controller.cancel_swap()
            else:
                self.controller.swap(loaded)
                self._kept = [
                    old for old in self._kept if admission.has_same_joints(old.gain, gain)
                ]
                self._kept.append(_Kept(gain, fingerprint))
        if len(self._kept) > MOST_KEPT:
            del self._kept[1]
        self.taken_back.pardon(fingerprint)
        self._was_gone_back_to = False
        self._is_chosen_announced = len(self._kept) == 1
        self.alarm = ""

    def revert(self) -> str:
        """Go back to the gain before, and return a sentence on that.

        Raises:
            InputError: if there is none.
        """
        self._note_trial()
        if len(self._kept) < 2:
            raise InputError("there is no gain to go back to.")
        text = f"{self._take_back(may_wait=True)}."
        self.alarm = ""
        self._log(OK, text)
        return text

    def review(self) -> None:
        """Follow the trial of the gain in use, and take it back if it has fallen. Call it often."""
        if not self._note_trial() or not self.auto_revert or len(self._kept) < 2:
            return
        before = self._kept[-2]
        if before.has_fallen and not before.has_held:  # That one is known to be no better.
            return
        outcome = self._take_back(may_wait=False)
        self.alarm = f"the robot fell within {TRIAL_TIME:g} s of a swap, so {outcome}"
        self._log(WARN, self.alarm)

    def newly_settled(self) -> Gain | None:
        """Return the gain in use, once, when it has passed its trial or has been gone back to.

        That is the one for a controller that starts later.
        """
        if self._is_chosen_announced or self.is_waiting:
            return None
        if not (self._was_gone_back_to or self._kept[-1].has_held):
            return None
        self._is_chosen_announced = True
        return self._kept[-1].gain

    def concerns(self) -> list[Concern]:
        """Return what diagnostics should say of the gains."""
        found = [(WARN, self.alarm)] if self.alarm else []
        if self.is_waiting:
            found.append((OK, f"the gain {self.chosen} waits for the swing-up to end"))
        return found

    def _require_fit(self, gain: Gain, is_latched: bool) -> None:
        """Raise `InputError` if the gain does not suit the robot that the one in use has."""
        loaded = self.controller.loaded
        if loaded is None or not admission.has_same_joints(gain, loaded.gain):
            return
        has_held = any(kept.has_held for kept in self._kept if kept.gain is loaded.gain)
        if has_held or loaded.balanced_for > WIRING_TIME:  # Until then, it may be the cure.
            admission.require_same_wiring(gain, loaded.gain)
        if not (is_latched and self.plant_follows_latches):
            with self._lock:
                interval = loaded.reader.interval()
            admission.require_same_period(gain, loaded.gain, interval)
        admission.require_stable(gain, loaded.gain)

    def _note_trial(self) -> bool:
        """Record how the gain in use has done. Return whether it has just fallen on trial."""
        with self._lock:
            loaded = self.controller.loaded
            if loaded is None or not self._kept or self.is_waiting:
                return False
            balanced_until_fall, loaded.fell_after = loaded.fell_after, None
            kept = self._kept[-1]
            fell_soon = balanced_until_fall is not None and balanced_until_fall < TRIAL_TIME
            has_failed = fell_soon and not self._was_gone_back_to  # The robot was down already.
            kept.has_fallen |= has_failed
            kept.has_held |= loaded.balanced_for >= TRIAL_TIME
        return has_failed and not kept.has_held

    def _take_back(self, may_wait: bool) -> str:
        """Replace the chosen gain by the one before, and return that in words."""
        dropped, before = self._kept[-1], self._kept[-2]
        loaded = self.controller.prepare(before.gain)
        with self._lock:
            if self.controller.gain is before.gain:
                self.controller.cancel_swap()
            else:
                self.controller.swap(loaded, may_wait)
            self._kept.pop()
        self.taken_back.add(dropped.fingerprint)
        self.taken_back.pardon(before.fingerprint)
        self._was_gone_back_to = True
        self._is_chosen_announced = False
        outcome = "follows when the swing-up ends" if self.is_waiting else "is in use again"
        return f"the gain {dropped.fingerprint} was taken back, and {before.fingerprint} {outcome}"

    def _log(self, level: int, text: str) -> None:
        """Have the controller log a line."""
        with self._lock:
            self.controller.events.append((level, text))
