"""Runs the command line as ``python -m skmap``."""

import sys

from skmap.cli import main

if __name__ == "__main__":
    sys.exit(main())
