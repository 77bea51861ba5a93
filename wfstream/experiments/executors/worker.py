"""A worker of the local pool. It reads a plan and then batches of tasks, and ends when its input does."""

import os
import pickle
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO


def main() -> None:
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A plug-in may read or print, and must not do so on our pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders, inbox), daemon=True).start()

    def send(message: object) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:
            os._exit(0)

    from wfstream.errors import InputError
    from wfstream.experiments.executors.payload import unpack

    try:
        plan = unpack(inbox.get())
    except InputError as error:
        send(str(error))
        os._exit(0)
    plan.warm_up()
    send(None)
    while True:
        for task in inbox.get():
            send(plan.run(task, send))


def _listen(orders: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """The pipe closes however the caller ends, so that not even a kill leaves a worker behind."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(orders))
    os._exit(0)


if __name__ == "__main__":
    main()
