"""Running an anneal in a child process, so that the annealer stays responsive and can cancel it.

The child reads the task as one line of JSON on its standard input, and writes one line of JSON
for each event. This module must not import NumPy, because the child first has to activate the
training environment.
"""

from __future__ import annotations

import gc
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, get_args

from ...errors import DannError, InputError, NoGainError, SetupError
from ...report.console import messages_to
from .. import training

if TYPE_CHECKING:
    from ...settings.task import Task

STOP_TIMEOUT = 0.5
"""Seconds that an anneal gets to stop its workers and free their semaphores before it is killed."""

NICENESS = 10
"""How far the anneal lowers its CPU priority, so that a running controller comes first."""

_STDIN = 0
_STDOUT = 1
_STDERR = 2


@dataclass(frozen=True)
class NoteLogged:
    """The anneal logged a note for the user."""

    text: str


@dataclass(frozen=True)
class WarningIssued:
    """The anneal issued a warning, and goes on."""

    text: str


@dataclass(frozen=True)
class StageFinished:
    """A stage finished. `index` counts from 1, and `stage` is its entry in a gain file."""

    index: int
    stage: dict[str, Any]


@dataclass(frozen=True)
class Succeeded:
    """The anneal ended with a gain that passed its check. `gain_text` is the gain file's text."""

    gain_text: str


@dataclass(frozen=True)
class Failed:
    """The anneal ended without a gain that passed its check.

    `error_class` names the class of error that ended it. `gain_text` is any gain that was found.
    """

    message: str
    error_class: str = DannError.__name__
    gain_text: str = ""

    @classmethod
    def from_error(cls, error: DannError) -> Failed:
        """Return the event for an error. Its class is kept where that decides the exit status."""
        for error_class in (InputError, SetupError):
            if isinstance(error, error_class):
                return cls(str(error), error_class.__name__)
        gain = error.gain if isinstance(error, NoGainError) else None
        return cls(str(error), gain_text="" if gain is None else gain.dumps())

    def to_error(self) -> DannError:
        """Return an error with the message and the exit status of the one in the child process."""
        for error_class in (InputError, SetupError):
            if self.error_class == error_class.__name__:
                return error_class(self.message)
        return DannError(self.message)


Event = NoteLogged | WarningIssued | StageFinished | Succeeded | Failed
"""What a job reports. Its last event is `Succeeded` or `Failed`."""

_EVENT_CLASSES = {event_class.__name__: event_class for event_class in get_args(Event)}


def _encode(event: Event) -> str:
    """Return an event as one line of JSON."""
    return json.dumps([type(event).__name__, vars(event)])


def _decode(line: str) -> Event:
    """Return the event that `_encode` wrote as `line`."""
    class_name, fields = json.loads(line)
    event: Event = _EVENT_CLASSES[class_name](**fields)
    return event


class Job:
    """An anneal of `task` that runs in a child process from the moment of construction."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()

        # A new session keeps the terminal's Ctrl-C from the child. It ends when its input closes.
        self.process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

        task_fields = {"origin": task.origin, "allows_xacro": task.allows_xacro, **task.to_dict()}
        request = json.dumps(task_fields)
        threading.Thread(target=self._communicate, args=(request,), daemon=True).start()

    def _communicate(self, request: str) -> None:
        """Send the task to the child, and queue its events up to the last one."""
        from_child = self.process.stdout
        to_child = self.process.stdin
        if from_child is None or to_child is None:
            return

        # A child that dies leaves a broken pipe or an incomplete line.
        with suppress(OSError, ValueError), from_child, to_child:
            print(request, file=to_child, flush=True)
            for line in from_child:
                event = _decode(line)
                self._events.put(event)
                if isinstance(event, Succeeded | Failed):
                    return

        status = self.process.wait()
        self._events.put(Failed(f"the anneal died with status {status}."))

    def events(self) -> Iterator[Event]:
        """Yield the events that have arrived since the last call, without waiting for more."""
        while not self._events.empty():
            yield self._events.get()

    def stop(self) -> None:
        """End the child process and any workers that it started."""
        self.process.terminate()
        try:
            self.process.wait(STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            # Kill only the child. Its workers end by themselves, and their resource tracker must
            # stay alive to free their semaphores.
            self.process.kill()
            self.process.wait()


def main() -> None:
    """Run the child process: anneal the task on standard input, and write the events."""
    # The events get standard output to themselves. What a library or a xacro file prints goes to
    # standard error.
    event_stream = os.fdopen(os.dup(_STDOUT), "w")
    os.dup2(_STDERR, _STDOUT)

    sending = threading.Lock()

    def send(event: Event) -> None:
        """Write one event to the parent. The notice of a slow anneal comes from another thread."""
        with sending:
            print(_encode(event), file=event_stream, flush=True)

    os.nice(NICENESS)
    gc.set_threshold(training.OBJECTS_PER_COLLECTION)
    task_fields = json.loads(sys.stdin.readline())
    signal.signal(signal.SIGTERM, _exit_with_cleanup)
    threading.Thread(target=_exit_when_input_closes, daemon=True).start()

    try:
        gain_text = _anneal(task_fields, send)
        send(Succeeded(gain_text))
    except DannError as error:
        send(Failed.from_error(error))
    except KeyboardInterrupt:  # This is how SIGTERM comes out of IPOPT.
        sys.exit(1)

    # The process is about to end, and the parent's SIGTERM would only interrupt its cleanup.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _anneal(task_fields: dict[str, Any], send: Callable[[Event], None]) -> str:
    """Anneal a task, pass its progress to `send`, and return the text of the gain file."""
    with messages_to(
        lambda text: send(NoteLogged(text)),
        lambda text: send(WarningIssued(text)),
    ):
        # This must come before the imports, which bring in NumPy.
        training.require()
        from ...settings.task import Task
        from ...workflows.anneal import anneal

        gain = anneal(
            Task(**task_fields),
            on_stage=lambda stage: send(StageFinished(stage.index, stage.to_dict())),
        )
    return gain.dumps()


def _exit_with_cleanup(*_: object) -> NoReturn:
    """Handle SIGTERM by raising `SystemExit`, once, so that the workers are shut down."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # An import or a finalizer can turn the exception into a traceback, which would mean nothing.
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)
    sys.exit(1)


def _exit_when_input_closes() -> NoReturn:
    """Wait for the parent to close the pipe or die. Then end this process, by force if need be."""
    os.read(_STDIN, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_TIMEOUT)
    os._exit(1)


if __name__ == "__main__":
    main()
