"""One JSON object a line, on standard error. Users' text is escaped, so it cannot forge a line."""

import asyncio
import logging
import os
import sys
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

_PIPE_BUF = 4096
_waiting: deque[bytes] = deque()


def _line(level: int, logger: str, message: str, fields: dict[str, Any]) -> bytes:
    line = {
        "time": datetime.now(UTC),
        "level": logging.getLevelName(level).lower(),
        "logger": logger,
        "message": message,
        **fields,
    }
    return orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return _line(record.levelno, record.name, record.getMessage(), fields).decode()


def write_soon(level: int, logger: str, message: str, fields: dict[str, Any]) -> None:
    """For the event loop's busiest lines: those of one turn go out together."""
    if not _waiting:
        asyncio.get_running_loop().call_soon(_flush)
    _waiting.append(_line(level, logger, message, fields) + b"\n")


def _flush() -> None:
    """Writes of up to PIPE_BUF bytes are atomic, so workers' lines do not run into each other."""
    while _waiting:
        block = _waiting.popleft()
        while _waiting and len(block) + len(_waiting[0]) <= _PIPE_BUF:
            block += _waiting.popleft()
        with suppress(OSError):
            os.write(2, block)


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("polyarm", "uvicorn.error"):
        logging.getLogger(name).setLevel(level.upper())
