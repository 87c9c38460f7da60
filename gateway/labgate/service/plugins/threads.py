"""Labels the work that a plugin gives to another thread, whose stack may hold nothing but a vendor's code."""

import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import anyio.to_thread

from labgate.runtime.core.labels import Label
from labgate.service.plugins.suspects import Plugins, frames_of


def label_threads(plugins: Plugins) -> None:
    """Python has no hook for this, so the three ways onto a thread are wrapped. asyncio uses the second."""
    start, submit, run_sync = threading.Thread.start, ThreadPoolExecutor.submit, anyio.to_thread.run_sync

    def labelled(work: Callable[..., Any]) -> Callable[..., Any]:
        """A pool starts its threads below one of these wrappers, so only its jobs get a label."""
        suspect = plugins.at_work(frames_of(traceback.walk_stack(sys._getframe(1).f_back)))
        if suspect is None or len(suspect.drivers) > 1:
            return work
        return partial(Label(suspect.instrument, *suspect.drivers).call, work)

    def start_labelled(thread: threading.Thread) -> None:
        run = thread.run
        if (work := labelled(run)) is not run:
            vars(thread)["run"] = work
        start(thread)

    def submit_labelled(pool: ThreadPoolExecutor, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        return submit(pool, labelled(work), *arguments, **keywords)

    async def run_labelled(func: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        return await run_sync(labelled(func), *arguments, **keywords)

    threading.Thread.start = start_labelled  # type: ignore[assignment]
    ThreadPoolExecutor.submit = submit_labelled  # type: ignore[assignment]
    anyio.to_thread.run_sync = run_labelled  # type: ignore[assignment]
