"""Holds Ctrl-C back over steps that must not be left half done."""

import signal
import threading
from typing import Self


class DeferredCtrlC:
    """Raises ``KeyboardInterrupt`` at the end of the ``with`` block. A second Ctrl-C does so at once."""

    is_pending = _is_installed = False

    def __enter__(self) -> Self:
        is_main = threading.current_thread() is threading.main_thread()
        self._is_installed = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._is_installed:
            signal.signal(signal.SIGINT, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.is_pending:
            raise KeyboardInterrupt

    def _note(self, *_: object) -> None:
        self.is_pending = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
