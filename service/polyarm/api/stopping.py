"""Tells long work that the server is stopping."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = signal.SIGINT, signal.SIGTERM


@contextmanager
def set_on_signal(stopping: threading.Event) -> Iterator[None]:
    """uvicorn tells the application only after its requests have ended, and an import is one."""
    is_main = threading.current_thread() is threading.main_thread()
    theirs = {number: signal.getsignal(number) for number in _SIGNALS if is_main}

    def handle(number: int, frame: FrameType | None) -> None:
        stopping.set()
        if callable(handler := theirs[signal.Signals(number)]):
            handler(number, frame)

    for number in theirs:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in theirs.items():
            signal.signal(number, handler)
