"""A worker process, seen from inside: answer each message until the pipe closes."""

import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, NoReturn

from seqsel.runtime.parallel import messages
from seqsel.runtime.parallel.child import end_with_descendants


def serve(answer: Callable[[bytes], bytes]) -> None:
    """Read messages from standard input, and write their answers to standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move out of the way of whatever a model reads or prints.
    questions = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    if sys.platform != "win32":
        # A process that a model forks must not hold the pipe open when this one has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, answers.fileno()))
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, inbox), daemon=True).start()
    while True:
        reply = answer(inbox.get())
        print(end="", flush=True)
        try:
            messages.write(answers, reply)
        except OSError:
            _leave()


def _listen(questions: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass messages on. The pipe closes when the parent ends, and then so does this process."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(messages.read(questions))
    _leave()


def _leave() -> NoReturn:
    end_with_descendants(os.getpid())
    os._exit(0)
