"""The back end for linear and integer programs."""
