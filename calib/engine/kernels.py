"""Kernels (see `layout`), compiled or in Python."""

import ctypes
from functools import lru_cache
from typing import Any

import numpy as np

from calib.engine.layout import LANES
from calib.support.types import Array

_C_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 4)


class Kernel:
    def __init__(self, address: int) -> None:
        self.address = address

    def check(self) -> None:
        """Raise what went wrong inside the kernel, where nothing can be raised."""

    def __call__(self, lanes: int, t: Array, y: Array, p: Array, out: Array) -> None:
        _C_KERNEL(self.address)(lanes, t.ctypes.data, y.ctypes.data, p.ctypes.data, out.ctypes.data)
        self.check()


class CallbackKernel(Kernel):
    """A kernel written in Python. `function` gets `[row, lane]` views of t, y and p, and returns `out`."""

    def __init__(self, function: Any, rows: int, inputs: int, outputs: int | None = None) -> None:
        self._error: BaseException | None = None

        def callback(lanes: int, t: int, y: int, p: int, out: int) -> None:
            result = _view(out, outputs or rows, lanes)
            try:
                if self._error is None:
                    result[:] = function(_view(t, 2, lanes), _view(y, rows, lanes), _view(p, inputs, lanes))
                    return
            except BaseException as error:
                self._error = error
            result[:] = np.nan

        self._pointer = _C_KERNEL(callback)  # the code lives as long as this does
        super().__init__(ctypes.cast(self._pointer, ctypes.c_void_p).value or 0)

    def check(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error


@lru_cache(maxsize=256)
def _view(address: int, rows: int, lanes: int) -> Array:
    memory = (ctypes.c_double * (rows * LANES)).from_address(address or 1)
    return np.frombuffer(memoryview(memory)).reshape(rows, LANES)[:, :lanes]
