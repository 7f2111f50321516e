"""Turns errors into one line each, and into an exit status."""

import sys
from collections.abc import Callable

FAILED, MISUSED, INTERRUPTED = 1, 2, 130
USER_ERRORS = (ValueError, OSError, ImportError, MemoryError, ArithmeticError)


def complain(message: str) -> None:
    print("skmap:", *message.split("\n"), file=sys.stderr, flush=True)


def report(error: BaseException, file: str | None = None) -> None:
    message = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    complain(message if file in (None, "-") or message.startswith(str(file)) else f"{file}: {message}")


def attempt(action: Callable[[str], None], file: str) -> bool:
    """Whether it went well. A bad file is reported, and does not keep the others from their turn."""
    try:
        action(file)
    except BrokenPipeError:
        raise
    except USER_ERRORS as error:
        report(error, file)
        return False
    return True


def exit_status(successes: list[bool]) -> int:
    return 0 if all(successes) else FAILED
