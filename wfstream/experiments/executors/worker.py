"""A worker process of the local pool. It exchanges pickles with the caller on standard input and output.

1. The caller sends a packed workload. The worker answers None when it is ready, or a string that says why it
   cannot load the workload.
2. The caller sends a list of tasks. For each in turn, the worker sends the fraction done, as a float, any
   number of times, and then the task's result. This step repeats.

The worker ends as soon as its input does.
"""

import os
import pickle
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

_STDIN = 0
_STDOUT = 1
_STDERR = 2


def main() -> None:
    """Load the caller's workload, and run its tasks until the caller closes the pipe."""
    from_caller, to_caller = _take_over_pipes()
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_receive, args=(from_caller, inbox), daemon=True).start()

    def send(message: object) -> None:
        try:
            pickle.dump(message, to_caller)
            to_caller.flush()
        except OSError:  # the caller is gone
            os._exit(0)

    # These take a while to import, and the caller may end meanwhile, which `_receive` must notice.
    from wfstream.errors import InputError
    from wfstream.experiments.executors.payload import unpack_workload

    try:
        workload = unpack_workload(inbox.get())
    except InputError as error:
        send(str(error))
        os._exit(0)
    workload.warm_up()
    send(None)
    while True:
        for task in inbox.get():
            send(workload.run(task, report_fraction=send))


def _take_over_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Return private copies of standard input and output, so that a plug-in may still read and print."""
    from_caller = os.fdopen(os.dup(_STDIN), "rb")
    to_caller = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    sys.stdout = sys.stderr
    return from_caller, to_caller


def _receive(from_caller: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """Queue the caller's messages, and end the process when the pipe closes.

    It closes however the caller ends, so that not even a kill leaves a worker behind.
    """
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(from_caller))
    os._exit(0)


if __name__ == "__main__":
    main()
