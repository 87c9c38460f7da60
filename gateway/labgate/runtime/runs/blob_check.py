"""Runs the reader of an uploaded blob away from the event loop.

A thread that computes takes the interpreter from the loop after each of the loop's system calls. For a moment that does
no harm, but over seconds the ports would overflow, so a large blob gets a process.
"""

import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import TypeVar

import anyio

from labgate.runtime.core.failures import Cause, Failure
from labgate.sdk import BadProgram

T = TypeVar("T")

LARGE_BYTES = 64 * 1024
_SENT_TO_ALL = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
"""A terminal or systemd sends these to each process of the service, so they say nothing of the blob."""


async def read_blob(read: Callable[[bytes], T], blob: bytes) -> T:
    """What no process can do, as when `read` or its result cannot be pickled, is done on a thread after all."""
    if len(blob) > LARGE_BYTES and (outcome := await _in_process(read, blob)):
        if isinstance(outcome[0], BadProgram):
            raise outcome[0]
        return outcome[0]
    return await anyio.to_thread.run_sync(read, blob, abandon_on_cancel=True)


async def _in_process(read: Callable[[bytes], T], blob: bytes) -> tuple[T | BadProgram] | None:
    try:
        question = pickle.dumps(read) + blob
        process = await anyio.run_process([sys.executable, "-P", "-m", __name__], input=question, check=False)
        if process.returncode >= 0 or -process.returncode in _SENT_TO_ALL:
            return (pickle.loads(process.stdout),)
    except Exception:
        return None
    # What has crashed it, or used up the memory, would do the same to the gateway.
    raise Failure(Cause.DEVICE_FAULT, f"the check of the program was ended by signal {-process.returncode}")


def _serve() -> None:
    with redirect_stdout(sys.stderr):  # What a driver prints must not join the answer.
        read = pickle.load(sys.stdin.buffer)
        try:
            outcome = read(sys.stdin.buffer.read())
        except BadProgram as error:
            outcome = error
    pickle.dump(outcome, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
