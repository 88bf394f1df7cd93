"""Real processes, killed and starved."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import psycopg
import pytest

from polyarm.client import Client, TransportError
from tests.support import faults, play
from tests.support.servers import ServerProcess, eventually, threaded_server


def test_replicas_are_killed_and_postgres_crashes(own_cluster):
    url = own_cluster.new_database()
    with (
        ServerProcess(url) as first,
        ServerProcess(url) as second,
        faults.audited_traffic(url, [first.url, second.url]) as traffic,
    ):
        faults.kill_replicas(traffic, [first, second], own_cluster, kills=3, rewards_between=100)


def test_a_server_on_sqlite_is_killed(sqlite):
    with ServerProcess(sqlite) as server, faults.audited_traffic(sqlite, [server.url]) as traffic:
        faults.kill_replicas(traffic, [server], None, kills=2, rewards_between=100)


def test_the_disk_fills_up(tmp_path, sqlite):
    with faults.small_disk(tmp_path, 32) as mounted:
        if not mounted:
            pytest.skip("mounting a small file system needs root")
        with (
            ServerProcess(sqlite) as server,
            faults.audited_traffic(sqlite, [server.url]) as traffic,
        ):
            traffic.wait_for(50)
            faults.fill_disk(traffic, tmp_path)


def test_an_outage_is_a_503_and_ends_by_itself(own_cluster):
    with threaded_server(own_cluster.new_database()) as url, httpx.Client(base_url=url) as http:
        http.put("/models/m", json={})
        own_cluster.crash()
        for response in (
            http.get("/readyz"),
            http.post("/select", json={"model": "m", "arms": ["a"]}),
        ):
            assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        assert [http.get(path).status_code for path in ("/healthz", "/metrics")] == [200, 200]
        own_cluster.start()
        assert http.post("/select", json={"model": "m", "arms": ["a"]}).status_code == 200


def test_windows_close_exactly_once_though_a_replica_dies(postgres):
    with (
        ServerProcess(postgres) as first,
        ServerProcess(postgres) as second,
        Client(second.url) as client,
    ):
        client.create_model("m")
        client.import_decisions("m", b"arm,reward\n" + b"a,\nb,\n" * 10_000)
        client.rebuild("m", default_reward=0.5, reward_window_seconds=0.001)
        closed = eventually(lambda: client.get_model("m").rewards)
        first.kill()
        assert closed < 20_000
        eventually(lambda: client.get_model("m").rewards >= 20_000, 120)
        assert [row["status"] for row in play.exported(client)] == ["defaulted"] * 20_000
        assert client.get_model("m").default_rewards == 20_000


def test_a_crash_in_an_import_or_a_rebuild_leaves_the_old_model(postgres):
    file = b"arm,reward,x\n" + b"a,1,0.5\nb,0,0.25\n" * 10_000
    with (
        ServerProcess(postgres) as server,
        Client(server.url, retries=0) as client,
        psycopg.connect(postgres, autocommit=True) as sql,
        ThreadPoolExecutor(1) as pool,
    ):

        def holds(condition):
            return sql.execute(f"SELECT {condition}").fetchone()[0]

        def crash_during(job, once):
            before, running = client.get_model("m"), pool.submit(job)
            eventually(lambda: holds(once))
            server.kill()
            assert isinstance(running.exception(), TransportError)
            server.start().wait()
            assert client.get_model("m") == before
            eventually(lambda: holds("job IS NULL FROM models"))
            assert holds("count(*) FROM decisions") == before.decisions

        client.create_model("m")
        crash_during(lambda: client.import_decisions("m", file), "count(*) > 0 FROM decisions")
        assert client.import_decisions("m", file).imported == 20_000
        crash_during(
            lambda: client.rebuild("m", policy="oful", **play.BOUNDS), "job > 0 FROM models"
        )


def test_sigterm_lets_a_request_finish(sqlite):
    body = b'{"model": "m", "arms": ["a"]}'
    with (
        ServerProcess(sqlite) as server,
        socket.create_connection(("127.0.0.1", server.port)) as peer,
    ):
        httpx.put(f"{server.url}/models/m", json={})
        head = "POST /select HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        peer.sendall(f"{head}Expect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n".encode())
        assert b"100 Continue" in peer.recv(1000)
        server.process.terminate()
        eventually(lambda: "Waiting for connections" in server.log())
        peer.sendall(body)
        assert b"200 OK" in peer.recv(1000)
        assert server.process.wait(60) == 0


@pytest.mark.parametrize("stage", ["reading", "learning"])
def test_sigterm_stops_an_import_with_a_503(postgres, stage):
    file = b"arm,reward,x\n" + b"a,1,0.5\nb,0,0.25\n" * (
        2_000_000 if stage == "reading" else 40_000
    )
    begun = "job IS NOT NULL FROM models" if stage == "reading" else "count(*) > 0 FROM decisions"
    with (
        ServerProcess(postgres) as server,
        Client(server.url, retries=0) as client,
        psycopg.connect(postgres, autocommit=True) as sql,
        ThreadPoolExecutor(1) as pool,
    ):
        client.create_model("m")
        importing = pool.submit(client.import_decisions, "m", file)
        eventually(lambda: sql.execute(f"SELECT {begun}").fetchone()[0])
        server.process.terminate()
        assert (importing.exception().status, importing.exception().code) == (503, "stopping")
        assert server.process.wait(60) == 0
        stopped = sql.execute("SELECT job FROM models").fetchone()
    with play.served(postgres) as client, psycopg.connect(postgres, autocommit=True) as sql:
        eventually(lambda: sql.execute("SELECT job FROM models").fetchone() != stopped)  # by upkeep
        assert client.import_decisions("m", b"arm,reward\na,1\n").imported == 1
        assert client.get_model("m").decisions == len(play.exported(client)) == 1


def test_workers_share_metrics_and_log_no_secret(postgres):
    address = postgres.replace("polyarm@", "polyarm:hunter2@")
    with ServerProcess(address, "--workers", "2", POLYARM_ADMIN_KEYS="sesame") as server:
        eventually(lambda: server.log().count("startup complete") == 2, 120)
        fresh = httpx.Limits(max_keepalive_connections=0)
        with Client(server.url, "sesame", limits=fresh) as client, ThreadPoolExecutor(8) as pool:
            play.create(client)
            list(pool.map(lambda step: play.play(client, [step]), range(80)))
            httpx.get(f"{server.url}/models/a%0Ab", headers={"X-Request-Id": "mine"})
            lines, rows = client.metrics().splitlines(), len(client.get_constraints("m").b)
            assert {"polyarm_cached_models 1.0", "polyarm_cached_models 2.0"} & set(lines)
            for worker in psutil.Process(server.process.pid).children():
                if "spawn_main" in " ".join(worker.cmdline()):
                    worker.kill()
            eventually(lambda: server.log().count("startup complete") == 4, 120)
            assert "polyarm_cached_models 0.0" in client.metrics().splitlines()
        log = server.log()

    assert {
        "polyarm_decisions_total 80.0",
        "polyarm_rewards_total 80.0",
        "polyarm_contradictions_total 0.0",
        "polyarm_solver_fallbacks_total 0.0",
        f"polyarm_constraint_rows {rows}",
        'polyarm_request_seconds_count{method="POST",route="/select",status="200"} 80.0',
    } <= set(lines)
    (mine,) = [
        line for line in map(json.loads, log.splitlines()) if line.get("request_id") == "mine"
    ]
    assert (mine["path"], mine["status"]) == ("/models/a\nb", 401)
    assert "hunter2" not in log and "sesame" not in log
