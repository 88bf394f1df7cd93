"""The server's settings, from flags or POLYARM_* variables."""

import ipaddress
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from polyarm.errors import SetupError

_PORT = 8000
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://.+:\d+")


class ServerConfig(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="POLYARM_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(_PORT, ge=1, le=65535)
    database: SecretStr = SecretStr("sqlite:///polyarm.db")
    workers: int = Field(1, ge=1)
    admin_keys: SecretStr = SecretStr("")
    client_keys: SecretStr = SecretStr("")
    allow_no_keys: bool = False
    allowed_hosts: str = ""
    pool_size: int = Field(10, ge=2)
    cache_mb: int = Field(256, ge=1)
    max_queue: int = Field(2048, ge=1)
    max_import_mb: int = Field(4096, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("port", mode="before")
    @classmethod
    def _unless_a_link(cls, port: object) -> object:
        """Beside a Service or a linked container called polyarm, POLYARM_PORT is its address.

        The port in it is the Service's, which need not be the one that it forwards to.
        """
        return _PORT if isinstance(port, str) and _SERVICE_LINK.fullmatch(port) else port

    @classmethod
    def load(cls, **flags: object) -> "ServerConfig":
        """A flag that is None gives way to its variable."""
        try:
            return cls(**{k: v for k, v in flags.items() if v is not None})  # type: ignore[arg-type]
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            setting = f"--{name.replace('_', '-')} (POLYARM_{name.upper()})"
            raise SetupError(f"{setting}: {first['msg']}.") from None

    @property
    def has_keys(self) -> bool:
        return bool(split(self.admin_keys) or split(self.client_keys))

    def cache_bytes(self) -> tuple[int, int]:
        """The cache's limit, and what it may grow to."""
        is_set = "cache_mb" in self.model_fields_set
        return self.cache_mb << 20, 0 if is_set else _memory() // (4 * self.workers)

    def environment(self) -> dict[str, str]:
        """The variables that give a worker process these settings."""
        return {
            f"POLYARM_{name.upper()}": v.get_secret_value() if isinstance(v, SecretStr) else str(v)
            for name, v in self
            if name in self.model_fields_set
        }

    def check_exposure(self) -> None:
        if not (self.has_keys or self.allow_no_keys or is_loopback(self.host)):
            raise SetupError(
                f"With no keys, anyone who can reach {self.host} could read and delete your "
                "models. Set POLYARM_ADMIN_KEYS, or pass --allow-no-keys if the network is trusted."
            )


def _memory() -> int:
    """The machine's, or the container's if that is less. 0 where it cannot be told."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits, default=0)


def split(items: SecretStr | str) -> list[str]:
    text = items.get_secret_value() if isinstance(items, SecretStr) else items
    return [item.strip() for item in text.split(",") if item.strip()]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
