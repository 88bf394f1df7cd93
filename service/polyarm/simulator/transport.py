"""A lean HTTP transport for the client, which speaks only to the simulator's own server.

A simulation is tens of thousands of small requests, and httpx's own transport would take most of
the simulator's time.
"""

import asyncio
import re

import httpx

_LENGTH = re.compile(rb"\r\ncontent-length: (\d+)")
_Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class LeanTransport(httpx.AsyncBaseTransport):
    """Each request in hand has a connection, which is kept for the next."""

    def __init__(self) -> None:
        self._idle: list[_Connection] = []

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        try:
            async with asyncio.timeout(request.extensions["timeout"]["read"]):
                url = request.url
                connection = self._idle.pop() if self._idle else None
                connection = connection or await asyncio.open_connection(url.host, url.port)
                try:
                    response = await _exchange(connection, request)
                except BaseException:
                    connection[1].close()
                    raise
        except (OSError, EOFError) as error:
            raise httpx.NetworkError(str(error), request=request) from error
        self._idle.append(connection)
        return response

    async def aclose(self) -> None:
        while self._idle:
            self._idle.pop()[1].close()


async def _exchange(connection: _Connection, request: httpx.Request) -> httpx.Response:
    reader, writer = connection
    start = b"%b %b HTTP/1.1" % (request.method.encode(), request.url.raw_path)
    writer.write(b"\r\n".join([start, *map(b": ".join, request.headers.raw), b"", request.content]))
    head = await reader.readuntil(b"\r\n\r\n")
    length = _LENGTH.search(head)
    content = await reader.readexactly(int(length[1])) if length else b""
    return httpx.Response(int(head[9:12]), content=content)
