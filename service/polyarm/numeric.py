"""Array types, and the decorators that compile numeric loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Compile with Numba, cached on disk where there is a folder to write to.

    Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
    """
    return _compile(function, nogil=False)


def compiled_long(function: _F) -> _F:
    """For a loop that can run long: it releases the GIL, so that it holds up no other model.

    Short ones keep it, because winning it back costs more than they do.
    """
    return _compile(function, nogil=True)


def _compile(function: _F, nogil: bool) -> _F:
    options = {"nogil": nogil, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_F, numba.njit(**options)(function))
