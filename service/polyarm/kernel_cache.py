"""Lets Numba load compiled code from a package folder that cannot be written to.

Numba reads only a cache that it can also write. In an image the code is compiled as root, and is
run by another user, often on a read-only file system.
"""

from contextlib import suppress
from typing import Any

from numba.core import caching


class _Folder(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """Nothing is written through this locator."""


class _Format(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Folder,)


class _BesidePackage(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Format


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Numba's usual cache, if there is a folder for it, and then the one beside the package.

    Numba's keys name the source, its own version and the processor, so code never goes astray.
    """

    def __init__(self, function: Any) -> None:
        self._usual = self._shipped = caching.NullCache()
        with suppress(RuntimeError):  # it found no folder
            self._usual = caching.FunctionCache(function)
        with suppress(RuntimeError):
            self._shipped = _BesidePackage(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._usual.load_overload(signature, context)
        if found is None:
            with suppress(OSError):
                return self._shipped.load_overload(signature, context)
        return found

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # on a full disk, the next start compiles again
            self._usual.save_overload(signature, code)
