"""UAI evidence files, in the style with one sample and in that with a count of samples."""

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io.source import Source
from skmap.io.tokens import Tokens


def apply(model: GraphicalModel, source: Source) -> GraphicalModel:
    """The model, conditioned on the evidence."""
    tokens = Tokens(source)
    tokens.require(1, "the number of observed variables")
    numbers = tokens.integers(slice(None), "each entry of an evidence file")
    first = _first_pair(tokens, numbers)
    fixed: dict[int, int] = {}
    for at in range(first, len(numbers), 2):
        variable, label = numbers[at : at + 2].tolist()
        if fixed.setdefault(variable, label) != label:
            raise tokens.error(at, f"variable {variable} is observed as both {fixed[variable]} and {label}")
    try:
        return model.condition(fixed) if fixed else model
    except ValueError:
        for at in range(first, len(numbers), 2):  # find the pair to blame
            try:
                model._encode_fixed({int(numbers[at]): int(numbers[at + 1])})
            except ValueError as error:
                raise tokens.error(at, f"the evidence does not fit the model: {error}") from None
        with source.blamed():
            raise


def _first_pair(tokens: Tokens, numbers: np.ndarray) -> int:
    count, samples = int(numbers[0]), _sample_starts(numbers)
    # Some numbers fit both styles. Then lines decide, as the second sample would begin inside a pair.
    has_sample_lines = samples is not None and count > 1 and samples[1] in tokens.row_start
    if len(numbers) == 1 + 2 * count and not has_sample_lines:
        return 1
    if samples is None:
        cause = f"{len(numbers)} numbers fit neither {count} observed variables nor {count} samples"
        raise tokens.error(len(tokens), f"{cause}; is the file cut short?")
    if count > 1:
        cause = f"the file holds {count} samples of evidence; give a file with one"
        if len(numbers) == 1 + 2 * count:
            cause += f". If these are {count} observed variables, put each on one line with its label"
        raise tokens.error(0, cause)
    return 2


def _sample_starts(numbers: np.ndarray) -> list[int] | None:
    """Where each sample begins, if the first number counts samples that fill the file."""
    starts, end = [], 1
    while end < len(numbers):
        starts.append(end)
        end += 1 + 2 * int(numbers[end])
    return starts if (end, len(starts)) == (len(numbers), numbers[0]) else None
