"""Edge lists for multicut, as programs and spreadsheets save them."""

from skmap.io.edge_list.edges import encode, read

__all__ = ["encode", "read"]
