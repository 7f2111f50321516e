"""Splits text into numbers, all at once, and says where a wrong one stands."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from skmap.io.source import Source
from skmap.kernels.arrays import starts_of
from skmap.kernels.jit import lean_kernel

Positions = slice | np.ndarray

_CHUNK_BYTES = 1 << 20  # bounds the temporary arrays
_SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E = b" +-.09e"
_LOWER_CASE_BIT = 32
# Below these, digits and powers of ten are exact in float64, so their product is rounded correctly
# (Clinger, "How to read floating point numbers accurately").
_EXACT_DIGITS = 2.0**53
_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(23)])
_SEPARATOR = re.compile(rb"[\x00- ]")
_INFINITIES = {
    sign + word: value
    for sign, value in ((b"", np.inf), (b"+", np.inf), (b"-", -np.inf))
    for word in (b"inf", b"infinity", "∞".encode())
}


class Tokens:
    """The words of a text. ``values`` holds their numbers, and NaN for those that are none."""

    def __init__(self, source: Source, text: bytes | None = None) -> None:
        self.source = source
        self.text = source.text if text is None else text
        # Working in chunks keeps the buffers small, and lets Ctrl-C through.
        self._chunk_start = [0]
        while self._chunk_start[-1] < len(self.text):
            separator = _SEPARATOR.search(self.text, self._chunk_start[-1] + _CHUNK_BYTES)
            self._chunk_start.append(separator.end() if separator else len(self.text))
        chunks = range(len(self._chunk_start) - 1)
        self._first_token = starts_of(
            np.array([np.count_nonzero(_begins_word(self._chunk(k))) for k in chunks])
        )
        self.values = np.empty(self._first_token[-1])
        for k in chunks:
            _scan(self._chunk(k), self.values[self._first_token[k] : self._first_token[k + 1]])

    def __len__(self) -> int:
        return len(self.values)

    def word(self, at: int) -> str:
        return _word_at(self.text, self._offset(at)).decode(errors="replace")

    def line(self, at: int) -> int:
        """The line of a token; past the end, that of the last."""
        return self.text.count(b"\n", 0, self._offset(min(at, len(self) - 1)) if len(self) else 0) + 1

    def error(self, at: int, cause: str) -> ValueError:
        return self.source.error(cause, self.line(at))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each token begins in the text."""
        return np.flatnonzero(_begins_word(self.text))

    @cached_property
    def row_start(self) -> np.ndarray:
        """The first token of each line that has any, followed by the number of tokens."""
        line_ends = np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n"))
        is_first = np.zeros(len(self) + 1, bool)
        is_first[np.searchsorted(self.offsets, line_ends)] = is_first[0] = is_first[-1] = True
        return np.flatnonzero(is_first)

    def require(self, stop: float, what: str) -> None:
        """Refuse a text with fewer than ``stop`` tokens."""
        if stop > len(self):
            raise self.error(len(self), f"the file ends within {what}; is it cut short?")

    def expect_end(self, stop: int, what: str) -> None:
        if stop < len(self):
            raise self.error(stop, f"unexpected {self.word(stop)!r} after {what}")

    def refuse(self, at: Positions, wrong: np.ndarray, cause: Callable[[str], str]) -> None:
        """Raise for the first of the tokens ``at`` that is ``wrong``. ``cause`` gets its text."""
        if wrong.any():
            token = self._first(at, wrong)
            raise self.error(token, cause(self.word(token)))

    def numbers(self, at: Positions, what: str) -> np.ndarray:
        values = self.values[at]
        self.refuse(at, np.isnan(values), lambda word: not_a_number(word, what))
        return values

    def finite(self, at: Positions, what: str) -> np.ndarray:
        values = self.numbers(at, what)
        self.refuse(at, np.isinf(values), lambda word: f"{what} must be finite, found {word!r}")
        return values

    def costs(self, at: Positions) -> np.ndarray:
        values = self.numbers(at, "a cost")
        self.refuse(at, values == -np.inf, lambda word: f"a cost is finite, or inf to forbid; found {word!r}")
        return values

    def integers(self, at: Positions, what: str, least: int = 0, stop: float = 2.0**53) -> np.ndarray:
        values = self.values[at]
        wrong = ~((values >= least) & (values < stop) & (values == np.floor(values)))
        allowed = f"at least {least}" if stop == 2.0**53 else f"at least {least} and below {stop}"
        self.refuse(at, wrong, lambda word: f"{what} must be a whole number, {allowed}; found {word!r}")
        return values.astype(np.int64)

    def count(self, at: int, what: str, limit: str) -> int:
        """One declared size, checked against the limit of that name."""
        self.require(at + 1, what)
        if self.values[at] > getattr(self.source.limits, limit):
            self.source.check(limit, self.values[at], what, self.line(at))
        return int(self.integers(slice(at, at + 1), what)[0])

    def check_largest(self, at: Positions, sizes: np.ndarray, what: str, limit: str) -> None:
        """Check sizes that the tokens ``at`` imply against the limit of that name."""
        if (wrong := sizes > getattr(self.source.limits, limit)).any():
            self.source.check(limit, sizes[wrong][0], what, self.line(self._first(at, wrong)))

    def _chunk(self, k: int) -> bytes:
        return self.text[self._chunk_start[k] : self._chunk_start[k + 1]]

    def _offset(self, at: int) -> int:
        k = int(np.searchsorted(self._first_token, at, "right")) - 1
        return self._chunk_start[k] + np.flatnonzero(_begins_word(self._chunk(k)))[at - self._first_token[k]]

    def _first(self, at: Positions, wrong: np.ndarray) -> int:
        return int(np.arange(len(self))[at].flat[np.argmax(wrong)])


def not_a_number(word: str, what: str) -> str:
    if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", word):
        return f"expected {what}, found {word!r}; write numbers with a decimal point and no comma"
    if re.fullmatch(r"[-+]?[\d.]+[eE][-+]?\d{3,}", word):
        return f"{word} is outside the range of float64"
    return f"expected {what}, found {word!r}"


def _word_at(text: bytes, offset: int) -> bytes:
    return _SEPARATOR.split(text[offset : offset + 40], maxsplit=1)[0]


def _begins_word(text: bytes) -> np.ndarray:
    begins = np.frombuffer(text, np.uint8) > _SPACE
    begins[1:] = begins[1:] > begins[:-1]
    return begins


def _scan(chunk: bytes, values: np.ndarray) -> None:
    """Fill ``values``, which has a place for each word."""
    characters = np.frombuffer(chunk + b" ", np.uint8)
    offsets, spill = np.empty(len(values), np.int64), np.empty_like(characters)
    n_spilled = _parse(characters, _POWERS_OF_TEN, values, offsets, spill)
    if n_spilled:
        spilled = np.fromstring(spill[:n_spilled].tobytes(), sep=" ")
        values[values == np.inf] = np.where((spilled == 0) | np.isinf(spilled), np.nan, spilled)
    words = np.flatnonzero(np.isnan(values))
    words = words[np.isin(characters[offsets[words]], list(b"iI+-\xe2"))]
    values[words] = [_INFINITIES.get(_word_at(chunk, at).lower(), np.nan) for at in offsets[words].tolist()]


@lean_kernel
def _parse(
    text: np.ndarray, powers: np.ndarray, values: np.ndarray, offsets: np.ndarray, spill: np.ndarray
) -> int:
    """Read the decimal numbers of a text that ends in a space. Other words become NaN.

    A number that one multiplication cannot round correctly becomes inf, and is copied to ``spill``,
    whose length is returned.
    """
    n_tokens = n_spilled = at = 0
    while at < len(text):
        if text[at] <= _SPACE:
            at += 1
            continue
        first = at
        if text[at] == _MINUS or text[at] == _PLUS:
            at += 1
        digits, n_digits, point = 0.0, 0, -1
        while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and point < 0):
            if text[at] == _POINT:
                point = n_digits
            else:
                digits = 10 * digits + (text[at] - _ZERO)
                n_digits += 1
            at += 1
        exponent, valid = 0, n_digits > 0
        if valid and text[at] | _LOWER_CASE_BIT == _LOWER_E:
            negative = text[at + 1] == _MINUS
            at += 2 if negative or text[at + 1] == _PLUS else 1
            valid = _ZERO <= text[at] <= _NINE
            while _ZERO <= text[at] <= _NINE:
                if exponent < 10**12:
                    exponent = 10 * exponent + (text[at] - _ZERO)
                at += 1
            exponent = -exponent if negative else exponent
        if point >= 0:
            exponent -= n_digits - point
        while text[at] > _SPACE:
            valid = False
            at += 1
        if not valid:
            value = np.nan
        elif digits == 0:
            value = 0.0
        elif digits < _EXACT_DIGITS and -len(powers) < exponent < len(powers):
            value = digits * powers[exponent] if exponent >= 0 else digits / powers[-exponent]
            value = -value if text[first] == _MINUS else value
        else:
            value = np.inf
            for position in range(first, at + 1):
                spill[n_spilled] = text[position] if position < at else _SPACE
                n_spilled += 1
        values[n_tokens], offsets[n_tokens] = value, first
        n_tokens += 1
    return n_spilled
