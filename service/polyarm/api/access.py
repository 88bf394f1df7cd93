"""Who may call what. Every path needs an admin key unless it is listed here."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

from polyarm.api.config import ServerConfig, split
from polyarm.errors import Forbidden, Unauthorized

PERSONALIZER = re.compile(r"/models/[^/]+/personalizer/")
OFREP = "/ofrep/"
_OPEN = frozenset({"/", "/docs", "/openapi.json", "/healthz", "/readyz"})
_TRAFFIC = frozenset({"/select", "/reward", "/select/batch", "/reward/batch"})


def is_open(path: str) -> bool:
    return path in _OPEN or path.startswith("/static/")


class Access:
    def __init__(self, config: ServerConfig) -> None:
        self._admins = [_digest(key.encode()) for key in split(config.admin_keys)]
        self._clients = [_digest(key.encode()) for key in split(config.client_keys)]
        self._hosts = {"localhost", *(host.lower() for host in split(config.allowed_hosts))}

    def check(self, path: str, headers: Mapping[bytes, bytes]) -> None:
        if is_open(path):
            return
        if not (self._admins or self._clients):
            self._check_origin(headers)
            return
        if not (key := _key_in(headers)):
            raise Unauthorized(
                "key_required", "Send a key in the header Authorization: Bearer KEY."
            )
        given = _digest(key)
        is_admin, is_client = _among(given, self._admins), _among(given, self._clients)
        if not (is_admin or is_client):
            raise Unauthorized("key_unknown", "This server does not know the key. Check it.")
        if not (is_admin or path in _TRAFFIC or path.startswith(OFREP) or PERSONALIZER.match(path)):
            raise Forbidden(
                "admin_key_required", "A client key may only select and reward. Use an admin key."
            )

    def _check_origin(self, headers: Mapping[bytes, bytes]) -> None:
        """With no keys, a page in the user's browser could reach the server in two ways.

        It could point its own name at this address, which shows in Host, or post across sites,
        which shows in Origin.
        """
        host = headers.get(b"host", b"localhost").lower()
        name = _name_unless_address(host)
        if name is not None and name not in self._hosts:
            raise Forbidden(
                "host_not_allowed",
                f"A server with no keys does not answer to the name {name!r}. Set "
                "POLYARM_ADMIN_KEYS, or list the name in POLYARM_ALLOWED_HOSTS.",
            )
        origin = headers.get(b"origin")
        if origin is not None and origin.lower().partition(b"://")[2] != host:
            raise Forbidden(
                "foreign_origin",
                "A server with no keys takes no requests from other sites' pages. Call it from "
                "your backend.",
            )


def fingerprint(headers: Mapping[bytes, bytes]) -> str:
    """Tells keys apart. It is short, and slow to work out, so it is little help in guessing one."""
    return _fingerprint(_digest(_key_in(headers)))


@lru_cache(maxsize=64)
def _fingerprint(digest: bytes) -> str:
    return "key " + hashlib.pbkdf2_hmac("sha256", digest, b"polyarm history", 100_000).hex()[:8]


def _key_in(headers: Mapping[bytes, bytes]) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        key = headers.get(b"x-api-key") or headers.get(b"ocp-apim-subscription-key", b"")
    return key.strip()


@lru_cache(maxsize=64)
def _name_unless_address(host: bytes) -> str | None:
    name = re.sub(r":\d*$", "", host.decode("latin-1"))
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return name
    return None


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _among(given: bytes, keys: list[bytes]) -> bool:
    """Digests have one length, and all are compared, so the time taken tells nothing."""
    return sum(hmac.compare_digest(given, key) for key in keys) > 0
