"""The largest legal requests, and a watch on the server while it answers them."""

import gzip
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import numpy as np

from polyarm.wire.fields import (
    MAX_ARMS,
    MAX_BATCH,
    MAX_BODY_BYTES,
    MAX_DIMENSION,
    MAX_FEATURES,
    MAX_ID_LENGTH,
    MAX_TEXT_LENGTH,
)

JSON = {"Content-Type": "application/json"}
MEMORY_CAP = 1280 * 2**20


class Watch:
    def __init__(self):
        self.memory, self.slowest, self.answers = 0, 0.0, 0


@contextmanager
def watched(server):
    """Ask /healthz and another model all the while, and kill the server if it passes the cap."""
    watch, done = Watch(), threading.Event()

    def keep_asking():
        with httpx.Client(base_url=server.url, timeout=60) as http:
            while not done.wait(0.02):
                started = time.perf_counter()
                http.get("/healthz").raise_for_status()
                http.post("/select", json={"model": "other", "arms": ["a"]}).raise_for_status()
                watch.slowest = max(watch.slowest, time.perf_counter() - started)
                watch.answers += 1

    def keep_measuring():
        while not done.wait(0.01):
            watch.memory = max(watch.memory, server.memory())
            if watch.memory > MEMORY_CAP:
                server.kill()
                raise AssertionError(f"the server took {watch.memory >> 20} MiB")

    httpx.put(f"{server.url}/models/other", json={}).raise_for_status()
    with ThreadPoolExecutor(2) as pool:
        watchers = [pool.submit(keep_measuring), pool.submit(keep_asking)]
        try:
            yield watch
        finally:
            done.set()
            for watcher in watchers:
                watcher.result()


def _filled(make, most):
    """The body with as many items as the limit on its size allows."""
    each = len(json.dumps(make(1), separators=(",", ":")))
    return json.dumps(make(min(most, MAX_BODY_BYTES // each)), separators=(",", ":")).encode()


def largest_requests(http, copies):
    """Send each in turn, and yield its name. `copies` of the large ones come at once."""
    rng, ids = np.random.default_rng(0), [f"{k:0{MAX_ID_LENGTH}}" for k in range(MAX_ARMS)]

    def send(method, path, body=None, headers=JSON, accepted=(200, 201)):
        with http.stream(method, path, content=body, headers=headers) as response:
            start = b"".join(block[:300] for block in response.iter_bytes())[:300]
        assert response.status_code in accepted, (path, start)
        return response.status_code

    def flood(path, body):
        with ThreadPoolExecutor(copies) as pool:
            statuses = pool.map(
                lambda _: send("POST", path, body, JSON, (200, 201, 503)), range(copies)
            )
            assert min(statuses) < 300

    def select(model, arms, **more):
        return {"model": model, "arms": arms, "top_k": MAX_ARMS, **more}

    def numbers():
        return {f"f{j}": int(v) for j, v in enumerate(rng.integers(10, size=MAX_FEATURES))}

    vectors = rng.integers(10, size=(MAX_ARMS, MAX_DIMENSION)).tolist()
    listed = [{"id": str(k), "features": x} for k, x in enumerate(vectors)]
    for policy in ("auto", "oful", "sme_ofu"):
        settings = {
            "policy": policy,
            "dimension": MAX_DIMENSION,
            "theta_bound": 1,
            "noise_bound": 1,
        }
        send("PUT", f"/models/{policy}", json.dumps(settings))
        flood("/select", json.dumps(select(policy, listed)).encode())
        yield f"{policy}: select, the most arms at the largest dimension"
    flood("/select", json.dumps(select("auto", ids)).encode())
    yield "select, the longest ids, whose zeros are far larger than the body"

    send("PUT", "/models/named", "{}")
    text = dict.fromkeys(map(str, range(MAX_FEATURES // 5)), "x" * MAX_TEXT_LENGTH)
    wide = [{"id": arm, "features": numbers()} for arm in ids[:400]]
    for body in (
        _filled(lambda n: select("named", wide[:n]), len(wide)),
        json.dumps(select("named", ids, context=text)).encode(),
    ):
        flood("/select", body)
    yield "select, the most features and the longest texts"
    send("PUT", "/models/mailing", "{}")
    mail = [
        select("mailing", list(range(1500)), decision_id=k, top_k=100) for k in range(MAX_BATCH)
    ]
    flood("/select/batch", _filled(lambda n: {"requests": mail[:n]}, MAX_BATCH))
    paid = [{"model": "mailing", "decision_id": k, "reward": k % 2} for k in range(MAX_BATCH)]
    flood("/reward/batch", json.dumps({"requests": paid}).encode())
    yield "batches, the most requests with the longest rankings"
    actions = [{"id": str(k), "features": [{"a": 1}] * (MAX_FEATURES - 1)} for k in range(600)]
    flood("/models/named/personalizer/rank", _filled(lambda n: {"actions": actions[:n]}, 600))
    yield "rank, the most feature objects"

    for model in ("auto", "named", "sme_ofu"):
        made, cursor = [], None
        while True:
            query = {"limit": 1000} | ({"cursor": cursor} if cursor else {})
            page = http.get(f"/models/{model}/decisions", params=query).json()
            made += [item["decision_id"] for item in page["items"]]
            if not (cursor := page["next"]):
                break
        rewards = [{"model": model, "decision_id": name, "reward": 0.5} for name in made]
        with ThreadPoolExecutor(copies) as pool:
            list(pool.map(lambda body: send("POST", "/reward", json.dumps(body)), rewards))
        yield f"{model}: pages of those decisions, and their rewards"
        for route in ("weights?limit=1000", "progress", "export", "export?format=csv"):
            send("GET", f"/models/{model}/{route}")
        send("POST", f"/models/{model}/rebuild", "{}")
        send("POST", f"/models/{model}/evaluate", json.dumps({"candidates": [{}] * 8, "arms": ids}))
        yield f"{model}: weights, export, rebuild and evaluate"
    for route in ("constraints", "projection"):
        send("GET", f"/models/sme_ofu/{route}")
    yield "sme_ofu: constraints and projection"

    row = _filled(lambda n: {"arm": ids[0], "reward": 1, "arms": wide[:n]}, len(wide) - 30)
    for file in (b"\n".join([row] * 3), gzip.compress(b"[" + b",".join([row] * 4) + b"]", 1)):
        send("POST", "/models/named/import", file, {"Content-Type": "application/x-ndjson"})
    yield "import, the longest lines"
    for model in ("auto", "named"):
        send("DELETE", f"/models/{model}", accepted=(204,))
    yield "delete"
