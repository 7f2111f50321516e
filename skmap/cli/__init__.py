"""The command line. Heavy imports wait until a command needs them, so that ``--help`` is instant."""

import os
import sys
import warnings
from collections.abc import Sequence

from skmap.cli.errors import FAILED, INTERRUPTED, USER_ERRORS, complain, report
from skmap.cli.options import make_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            return int(arguments.run(arguments))
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough; keep Python from flushing into the pipe again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except USER_ERRORS as error:
        report(error)
        return FAILED
