"""Keeps a kernel's arguments to one integer type."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

# ``np.int64``, which type checkers would not take for an ``int``. Without it, a literal or an int32
# compiles another variant of the function that it is passed to.
as_index = cast(Callable[[Any], int], np.int64)
# Likewise ``np.uint32``. numba tests a signed index for counting from the end, which tight loops notice.
unsigned = cast(Callable[[Any], int], np.uint32)
