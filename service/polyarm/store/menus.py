"""Arms that are offered again and again, stored once. A decision's offer then refers to them.

Each transaction adds the menus that it uses unless they are there, so no process has to know what
the database holds. A menu serves for an hour at most, and so retention can tell when it may go.
"""

import threading
from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

from sqlalchemy import bindparam, select

from polyarm.store.codec import DIGEST_BYTES
from polyarm.store.session import Change, Race, Session
from polyarm.store.tables import menus

_SERVES = 3600 * 10**6
_HELD_BYTES = 32 * 2**20

_ENSURE = Change("ensure", menus, ("until", "data"))
_DATA = select(menus.c.data).where(
    menus.c.model == bindparam("key"), menus.c.digest == bindparam("digest")
)


class Menu(NamedTuple):
    """No decision that is made after `until` refers to it."""

    digest: bytes
    until: int
    data: bytes

    @classmethod
    def of(cls, data: bytes, now: int) -> "Menu":
        until = (now // _SERVES + 2) * _SERVES
        digest = blake2b(data, digest_size=DIGEST_BYTES, salt=until.to_bytes(8)).digest()
        return cls(digest, until, data)


class _Held:
    """Menus in memory. A digest names its content, so none is ever out of date."""

    def __init__(self) -> None:
        self.by_digest: dict[bytes, bytes] = {}
        self._size, self._guard = 0, threading.Lock()

    def keep(self, digest: bytes, data: bytes) -> bytes:
        with self._guard:
            if digest not in self.by_digest:
                self.by_digest[digest], self._size = data, self._size + len(data)
            while self._size > _HELD_BYTES:
                self._size -= len(self.by_digest.pop(next(iter(self.by_digest))))
        return data


_held = _Held()


def add(session: Session, key: int, used: Iterable[Menu]) -> None:
    session.change(_ENSURE, [(key, *menu) for menu in used])


def hold(menu: Menu) -> None:
    """So that it can be read before it is committed."""
    _held.keep(menu.digest, menu.data)


def read(session: Session, key: int, digest: bytes) -> bytes:
    if data := _held.by_digest.get(digest):
        return data
    found = session.read(_DATA, key=key, digest=digest)
    if not found:
        raise Race  # it was trimmed meanwhile
    return _held.keep(digest, found[0][0])
