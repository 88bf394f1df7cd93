"""Array types, and the decorators that compile numeric loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from polyarm.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Z95 = 1.96
"""The standard errors to either end of a 95% interval."""

_F = TypeVar("_F", bound=Callable[..., Any])


def regularised_inverse(gram: Floats, variances: Floats) -> Floats:
    """(gram + diag(1/variances))⁻¹, for one matrix or a stack of them.

    Rounding can leave a large `gram` just short of positive, so its diagonal grows by a trifle.
    """
    diagonal = np.abs(gram.diagonal(axis1=-2, axis2=-1)) * (1 + 1e-12) + 1 / variances
    if variances.size == 1:
        return np.asarray(1 / diagonal[..., None])
    scales = 1 / np.sqrt(diagonal)
    scales = scales[..., None] * scales[..., None, :]
    unit, order = gram * scales, np.arange(variances.size)
    unit[..., order, order] = 1.0
    try:
        np.linalg.cholesky(unit)
        inverse = np.linalg.inv(unit)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        inverse = vectors / np.abs(values).clip(1e-12)[..., None, :] @ vectors.swapaxes(-1, -2)
    return np.asarray((inverse + inverse.swapaxes(-1, -2)) * (scales / 2))


def take(array: Floats, source: Ints, axis: int, fill: float = 0.0) -> Floats:
    """Rearrange one axis. Each place has the old one that it continues, or -1 for `fill`."""
    if source.size == array.shape[axis] and (source == np.arange(source.size)).all():
        return array
    shape = list(array.shape)
    shape[axis] = source.size
    result = np.full(shape, fill)
    kept = np.flatnonzero(source >= 0)
    np.moveaxis(result, axis, 0)[kept] = np.moveaxis(array, axis, 0)[source[kept]]
    return result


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


def was_cached(function: Any) -> bool:
    """Whether the calls so far found it compiled on disk, or Numba is switched off."""
    return not (hasattr(function, "stats") and function.stats.cache_misses)


def _compile(function: _F, nogil: bool) -> _F:
    options = {"nogil": nogil, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True  # nothing calls them from C, and it compiles sooner
    kernel = numba.njit(**options)(function)
    if kernel is not function:  # as it is when Numba is switched off
        kernel._cache = KernelCache(function)  # where cache=True would put Numba's own
    return cast(_F, kernel)
