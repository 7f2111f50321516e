"""Reading and writing models and results."""

from skmap.io.limits import Limits
from skmap.io.models import read_model, write_model

__all__ = ["Limits", "read_model", "write_model"]
