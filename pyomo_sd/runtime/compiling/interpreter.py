"""A kernel's own source, run by Python. It is some hundred times slower, but starts at once."""

import time
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

_MOST_BYTES = 2**24
_LOOPS_BETWEEN_CHECKS = 256
_INTRINSICS = (
    (trailing_zeros, lambda bits: (int(bits) & -int(bits)).bit_length() - 1),
    (leading_zeros, lambda bits: 64 - (int(bits) % 2**64).bit_length()),
)


class Abandoned(Exception):
    """The call needs the compiled kernel. Its arguments are as they were."""


class Interpreter:
    """Copies of a function and of all that it calls, which refer to no compiled code."""

    def __init__(self, function: FunctionType) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}
        self._function: Callable[..., Any] = self._copy(function)
        self._deadline, self._loops = 0.0, 0
        self._takes_views = True  # until it does something that only an array can

    @property
    def code_bytes(self) -> int:
        return sum(len(function.__code__.co_code) for function in self._copies)

    def run(self, arguments: tuple[Any, ...], seconds: float) -> Any:
        """Raises `Abandoned` after so many seconds of this thread's time."""
        arrays = list(_arrays(arguments))
        if sum(array.nbytes for array in arrays) > _MOST_BYTES:
            raise Abandoned
        saved = [array.copy() for array in arrays]
        self._deadline = time.thread_time() + seconds
        while True:
            try:
                # Compiled code widens small integers. NumPy wraps them, which must not pass unseen.
                with np.errstate(all="ignore", over="raise"):
                    return self._function(*(_viewed(arguments) if self._takes_views else arguments))
            except Exception as error:
                for array, before in zip(arrays, saved, strict=True):
                    if array.tobytes() != before.tobytes():
                        array[...] = before
                if not self._takes_views or isinstance(error, TimeoutError):
                    raise Abandoned from error
                self._takes_views = False

    def _copy(self, function: FunctionType) -> FunctionType:
        if function not in self._copies:
            names = {**function.__globals__, "range": self._range}
            code, defaults = function.__code__, function.__defaults__
            self._copies[function] = FunctionType(code, names, None, defaults, function.__closure__)
            for name in names.keys() & code.co_names:
                names[name] = self._plain(names[name])
        return self._copies[function]

    def _plain(self, value: Any) -> Any:
        if hasattr(value, "py_func"):
            return self._copy(value.py_func)
        return next((plain for intrinsic, plain in _INTRINSICS if value is intrinsic), value)

    def _range(self, *limits: int) -> range:
        """`range` with a look at the clock, since all long work starts many loops."""
        self._loops += 1
        if not self._loops % _LOOPS_BETWEEN_CHECKS and time.thread_time() > self._deadline:
            raise TimeoutError
        return range(*limits)


def _arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for value in values:
        if isinstance(value, tuple):
            yield from _arrays(value)
        elif isinstance(value, np.ndarray):
            yield value


def _viewed(value: Any) -> Any:
    """With memory views for arrays. Their items are Python's own numbers, which are quicker."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_viewed, value))
    return value.data if isinstance(value, np.ndarray) else value
