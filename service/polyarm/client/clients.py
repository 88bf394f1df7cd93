"""The sync and the async client. Every request is safe to repeat, so both retry."""

import asyncio
import inspect
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar, get_args

import httpx

from polyarm.client import batches, calls
from polyarm.client.calls import Call
from polyarm.client.errors import ApiError, PolyarmError, TransportError
from polyarm.client.retries import Attempts, Fallbacks
from polyarm.wire.answers import Receipt, Selection

P = ParamSpec("P")
T = TypeVar("T")

DEFAULT_URL = "http://127.0.0.1:8000"
_MOST_TIMED = 100  # as many as httpx has connections


def _blocking(build: Callable[P, Call[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._carry_out(build(*args, **kwargs))

    return _named_after(build, method)


def _awaitable(
    build: Callable[P, Call[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._carry_out(build(*args, **kwargs))

    return _named_after(build, method)


def _named_after(build: Callable[..., Any], method: T) -> T:
    """So that help() and editors show the call's own parameters."""
    signature = inspect.signature(build)
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__dict__["__signature__"] = signature.replace(
        parameters=[own, *signature.parameters.values()],
        return_annotation=get_args(signature.return_annotation)[0],
    )
    for name in ("__name__", "__doc__"):
        setattr(method, name, getattr(build, name))
    return method


class Client:
    """Safe to share between threads. `http_options` go to `httpx.Client`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        key: str | None = None,
        *,
        timeout: float = 30.0,
        retries: int = 5,
        **http_options: Any,
    ) -> None:
        self._http = httpx.Client(**_options(url, key, timeout, http_options))
        self._retries, self._fallbacks = retries, Fallbacks()
        self._timed = ThreadPoolExecutor(_MOST_TIMED, "polyarm-client")

    select = _blocking(calls.select)
    reward = _blocking(calls.reward)
    create_model = _blocking(calls.create_model)
    get_model = _blocking(calls.get_model)
    list_models = _blocking(calls.list_models)
    delete_model = _blocking(calls.delete_model)
    update_model = _blocking(calls.update_model)
    list_history = _blocking(calls.list_history)
    rebuild = _blocking(calls.rebuild)
    list_weights = _blocking(calls.list_weights)
    get_constraints = _blocking(calls.get_constraints)
    get_projection = _blocking(calls.get_projection)
    get_progress = _blocking(calls.get_progress)
    get_results = _blocking(calls.get_results)
    list_decisions = _blocking(calls.list_decisions)
    get_decision = _blocking(calls.get_decision)
    import_decisions = _blocking(calls.import_decisions)
    evaluate = _blocking(calls.evaluate)
    health = _blocking(calls.health)
    ready = _blocking(calls.ready)
    metrics = _blocking(calls.metrics)

    def select_batch(self, requests: batches.Requests) -> list[Selection | ApiError]:
        """Any number of selects, each a mapping of `select`'s arguments, or a data frame of them.

        A refused one has its error in its place. If polyarm cannot be reached, that is raised, and
        the error's `results` has the answers so far.
        """
        return self._carry_out_all(batches.selects(requests, self._fallbacks))

    def reward_batch(self, requests: batches.Requests) -> list[Receipt | ApiError]:
        """The same for `reward`."""
        return self._carry_out_all(batches.rewards(requests, self._fallbacks))

    def export_decisions(
        self, model: str, format: Literal["jsonl", "csv", "parquet"] = "jsonl"
    ) -> Iterator[bytes]:
        """The whole log, as a stream of bytes."""
        call = calls.export_decisions(model, format)
        response = self._send(call, Attempts(call, self._retries), stream=True)
        try:
            with _cut_short():
                yield from response.iter_bytes()
        finally:
            response.close()

    def close(self) -> None:
        self._timed.shutdown(wait=False, cancel_futures=True)
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _carry_out(self, call: Call[T]) -> T:
        if call.if_fallen_back is not None and self._fallbacks.holds_back(call):
            return call.if_fallen_back
        attempts = Attempts(call, self._retries)
        try:
            send = self._send if call.deadline is None else self._send_in_time
            answer = _parsed(call, send(call, attempts))
        except PolyarmError as error:
            return self._fallbacks.instead(call, error)
        self._fallbacks.answered(call)
        return answer

    def _carry_out_all(self, batch: batches.Batch[Any]) -> list[Any]:
        with batch.keeping_results():
            for pause, call in batch.steps(self._retries):
                time.sleep(pause)
                self._carry_out(call)
        return batch.results

    def _send_in_time(self, call: Call[T], attempts: Attempts[T]) -> httpx.Response:
        """In a thread, since httpx limits each step of a request, and no look-up of a name."""
        sending = self._timed.submit(self._send, call, attempts)
        try:
            return sending.result(attempts.seconds_left)
        except TimeoutError:
            sending.cancel()
            raise attempts.overdue() from None

    def _send(self, call: Call[T], attempts: Attempts[T], stream: bool = False) -> httpx.Response:
        while True:
            outcome: httpx.Response | httpx.RequestError
            try:
                content = call.upload() if call.upload else call.body
                request = _request(self._http, call, content, attempts.seconds_left)
                outcome = self._http.send(request, stream=stream)
                if attempts.succeeded(outcome):
                    return outcome
                outcome.read()
            except httpx.RequestError as error:
                outcome = error
            time.sleep(attempts.pause_or_raise(outcome))


class AsyncClient:
    """`Client` for asyncio. `http_options` go to `httpx.AsyncClient`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        key: str | None = None,
        *,
        timeout: float = 30.0,
        retries: int = 5,
        **http_options: Any,
    ) -> None:
        self._http = httpx.AsyncClient(**_options(url, key, timeout, http_options))
        self._retries, self._fallbacks = retries, Fallbacks()

    select = _awaitable(calls.select)
    reward = _awaitable(calls.reward)
    create_model = _awaitable(calls.create_model)
    get_model = _awaitable(calls.get_model)
    list_models = _awaitable(calls.list_models)
    delete_model = _awaitable(calls.delete_model)
    update_model = _awaitable(calls.update_model)
    list_history = _awaitable(calls.list_history)
    rebuild = _awaitable(calls.rebuild)
    list_weights = _awaitable(calls.list_weights)
    get_constraints = _awaitable(calls.get_constraints)
    get_projection = _awaitable(calls.get_projection)
    get_progress = _awaitable(calls.get_progress)
    get_results = _awaitable(calls.get_results)
    list_decisions = _awaitable(calls.list_decisions)
    get_decision = _awaitable(calls.get_decision)
    import_decisions = _awaitable(calls.import_decisions)
    evaluate = _awaitable(calls.evaluate)
    health = _awaitable(calls.health)
    ready = _awaitable(calls.ready)
    metrics = _awaitable(calls.metrics)

    async def select_batch(self, requests: batches.Requests) -> list[Selection | ApiError]:
        """As `Client.select_batch`."""
        return await self._carry_out_all(batches.selects(requests, self._fallbacks))

    async def reward_batch(self, requests: batches.Requests) -> list[Receipt | ApiError]:
        """As `Client.reward_batch`."""
        return await self._carry_out_all(batches.rewards(requests, self._fallbacks))

    async def export_decisions(
        self, model: str, format: Literal["jsonl", "csv", "parquet"] = "jsonl"
    ) -> AsyncIterator[bytes]:
        """The whole log, as a stream of bytes."""
        call = calls.export_decisions(model, format)
        response = await self._send(call, Attempts(call, self._retries), stream=True)
        try:
            with _cut_short():
                async for block in response.aiter_bytes():
                    yield block
        finally:
            await response.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _carry_out(self, call: Call[T]) -> T:
        if call.if_fallen_back is not None and self._fallbacks.holds_back(call):
            return call.if_fallen_back
        attempts = Attempts(call, self._retries)
        try:
            async with asyncio.timeout(call.deadline):
                answer = _parsed(call, await self._send(call, attempts))
        except TimeoutError:
            return self._fallbacks.instead(call, attempts.overdue())
        except PolyarmError as error:
            return self._fallbacks.instead(call, error)
        self._fallbacks.answered(call)
        return answer

    async def _carry_out_all(self, batch: batches.Batch[Any]) -> list[Any]:
        with batch.keeping_results():
            for pause, call in batch.steps(self._retries):
                await asyncio.sleep(pause)
                await self._carry_out(call)
        return batch.results

    async def _send(
        self, call: Call[T], attempts: Attempts[T], stream: bool = False
    ) -> httpx.Response:
        while True:
            outcome: httpx.Response | httpx.RequestError
            try:
                content = _off_the_loop(call.upload()) if call.upload else call.body
                request = _request(self._http, call, content, attempts.seconds_left)
                outcome = await self._http.send(request, stream=stream)
                if attempts.succeeded(outcome):
                    return outcome
                await outcome.aread()
            except httpx.RequestError as error:
                outcome = error
            await asyncio.sleep(attempts.pause_or_raise(outcome))


def _options(url: str, key: str | None, timeout: float, given: dict[str, Any]) -> dict[str, Any]:
    try:
        base = httpx.URL(url)
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https") or not base.host:
        raise PolyarmError(f"The server's URL must look like {DEFAULT_URL}.")
    headers = httpx.Headers(given.get("headers"))
    if key:
        if not (key.isascii() and key.strip().isprintable()):
            raise PolyarmError("A key may hold only printable ASCII characters.")
        headers["Authorization"] = f"Bearer {key.strip()}"
    return {**given, "base_url": base, "timeout": timeout, "headers": headers}


def _request(
    http: httpx.Client | httpx.AsyncClient, call: Call[Any], content: Any, seconds: float | None
) -> httpx.Request:
    media = b"application/octet-stream" if call.upload else b"application/json"
    timeout = httpx.Timeout(None, connect=http.timeout.connect) if call.slow else http.timeout
    if seconds is not None and seconds < (timeout.read or math.inf):
        timeout = httpx.Timeout(seconds)
    return httpx.Request(
        call.method,
        _url(str(http.base_url), call.path),
        params={name: value for name, value in call.query.items() if value is not None} or None,
        content=content,
        headers=[*http.headers.raw, *([] if content is None else [(b"Content-Type", media)])],
        extensions={"timeout": timeout.as_dict()},
    )


@lru_cache(maxsize=256)
def _url(base: str, path: str) -> httpx.URL:
    """Parsing a URL is a tenth of a request's cost."""
    return httpx.URL(base.rstrip("/") + path)


def _parsed(call: Call[T], response: httpx.Response) -> T:
    try:
        return call.parse(response.content)
    except ValueError:
        raise ApiError(
            "The answer is not polyarm's. Check the URL.", response.status_code
        ) from None


@contextmanager
def _cut_short() -> Iterator[None]:
    try:
        yield
    except httpx.RequestError as error:
        raise TransportError(f"The export was cut short: {error}. Start it again.") from error


async def _off_the_loop(blocks: Iterator[bytes]) -> AsyncIterator[bytes]:
    while block := await asyncio.to_thread(next, blocks, b""):
        yield block
