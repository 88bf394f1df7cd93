"""A lean HTTP transport for the client, built on `http.client`.

A simulation is tens of thousands of small requests, and httpx's own transport would take a third
of the simulator's time.
"""

import threading
from http.client import HTTPConnection, HTTPException

import httpx


class LeanTransport(httpx.BaseTransport):
    """Plain HTTP to one server, with a connection for each thread."""

    def __init__(self) -> None:
        self._connections: dict[int, HTTPConnection] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        thread, url = threading.get_ident(), request.url
        if thread not in self._connections:
            timeout = request.extensions["timeout"]["read"]
            self._connections[thread] = HTTPConnection(url.host, url.port, timeout)
        connection = self._connections[thread]
        try:
            connection.request(
                request.method, url.raw_path.decode(), request.content, dict(request.headers)
            )
            answer = connection.getresponse()
            return httpx.Response(answer.status, headers=answer.getheaders(), content=answer.read())
        except (OSError, HTTPException) as error:
            connection.close()
            raise httpx.NetworkError(str(error), request=request) from error

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()
