"""Reading and writing models and results."""

from skmap.io.limits import Limits
from skmap.io.models import read_model, write_model
from skmap.io.results import read_result, write_result

__all__ = ["Limits", "read_model", "read_result", "write_model", "write_result"]
