"""A quicker way through numba's compiler. All of it reaches into numba, so unknown versions go without."""
