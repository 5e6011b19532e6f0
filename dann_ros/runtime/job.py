"""An anneal in a process of its own, so that the annealer stays responsive and can cancel it at any moment.

The task goes in as one line on standard input, and events come out as lines of JSON.
"""

from __future__ import annotations

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..errors import DannError
from ..report.console import messages_to
from . import training

if TYPE_CHECKING:
    from ..settings.task import Task


GRACE = 0.5
"""Seconds that an anneal gets to stop its workers and free their semaphores, before it is killed."""


class Job:
    """A running anneal. Each event is a map with a `kind`: note, warning, stage, and at last gain or error."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        # In its own session, Ctrl-C in the terminal does not reach it; it ends when its input closes.
        self.process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        request = json.dumps(
            {"origin": task.origin, "runs_xacro": task.runs_xacro, **task.to_dict()}
        )
        threading.Thread(target=self._converse, args=(request,), daemon=True).start()

    def _converse(self, request: str) -> None:
        source, sink = self.process.stdout, self.process.stdin
        if source is None or sink is None:
            return
        with suppress(OSError, ValueError), source, sink:
            print(request, file=sink, flush=True)
            for line in source:
                self._events.put(event := json.loads(line))
                if event["kind"] in ("gain", "error"):
                    return
        self._events.put(
            {
                "kind": "error",
                "text": f"the anneal died with status {self.process.wait()}.",
                "status": 1,
            }
        )

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield the events that have arrived."""
        while not self._events.empty():
            yield self._events.get()

    def stop(self) -> None:
        """End the process and any workers that it started."""
        self.process.terminate()
        try:
            self.process.wait(GRACE)
        except subprocess.TimeoutExpired:
            # Only this process: its workers end by themselves, and their tracker must live to free their semaphores.
            self.process.kill()
            self.process.wait()


def main() -> None:
    """Run the anneal that standard input describes."""
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a library or a xacro file prints must not enter the channel.
    os.nice(10)  # A controller that is balancing comes first.
    request = json.loads(sys.stdin.readline())

    def send(kind: str, **content: Any) -> None:
        print(json.dumps({"kind": kind, **content}), file=channel, flush=True)

    def end_with_parent() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE)
        os._exit(1)

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit(1)

    signal.signal(signal.SIGTERM, unwind)
    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        with messages_to(
            lambda text: send("note", text=text), lambda text: send("warning", text=text)
        ):
            training.require()  # Before anything imports NumPy.
            from ..settings.task import Task
            from ..workflows.anneal import anneal

            task = Task(**request)
            gain = anneal(
                task, on_stage=lambda stage: send("stage", index=stage.index, stage=stage.to_dict())
            )
        send("gain", text=gain.dumps())
    except DannError as error:
        send("error", text=str(error), status=error.exit_status)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # It is ending anyway.


if __name__ == "__main__":
    main()
