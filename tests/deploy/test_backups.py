"""The commands in docs/operations.md, run as they stand while rewards come in."""

import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from polyarm.errors import SetupError
from polyarm.store.backup import back_up
from polyarm.store.opening import open_database
from tests.support import ROOT, play
from tests.support.servers import eventually

BLOCKS = dict(
    re.findall(r"```sh\n# (.*?)\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)
)

# There may be no Docker engine, so what Compose would run in the container is run here.
DOCKER = """#!/bin/sh
case "$2 $3 $4" in
"exec -T postgres") shift 4 && exec "$@" ;;
"stop replica-1 replica-2" | "start replica-1 replica-2") ;;
*) exit 1 ;;
esac
"""


def run(title, folder, *more_paths, **variables):
    path = os.pathsep.join(map(str, [*more_paths, Path(sys.executable).parent, os.environ["PATH"]]))
    variables = os.environ | variables | {"PATH": path}
    subprocess.run(["bash", "-euc", BLOCKS[title]], cwd=folder, env=variables, check=True)


@contextmanager
def traffic(database):
    """Yields the decisions that had been rewarded when it did."""
    done, rewarded = threading.Event(), []

    def keep_going(first):
        for step in range(first, 10**5, 4):
            if done.is_set():
                return
            play.play(client, [step])
            rewarded.append(f"d{step}")

    with play.served(database) as client, ThreadPoolExecutor(4) as pool:
        play.create(client)
        workers = [pool.submit(keep_going, first) for first in range(4)]
        try:
            eventually(lambda: len(rewarded) > 60)
            yield set(rewarded)
            so_far = len(rewarded)
            eventually(lambda: len(rewarded) > so_far + 20)
        finally:
            done.set()
        for worker in workers:
            worker.result()
        client.create_model("later")


def assert_restored(database, rewarded):
    with play.served(database) as client:
        found = {row["decision_id"] for row in play.exported(client) if row["reward"] is not None}
        (model,) = client.list_models().items
        assert rewarded <= found and model.rewards == len(found)
        before = client.get_constraints("m"), play.scores(client)
        client.rebuild("m")
        assert (client.get_constraints("m"), play.scores(client)) == before


def test_sqlite(sqlite, tmp_path):
    with traffic(sqlite) as rewarded:
        run("SQLite: back up", tmp_path)
    run("SQLite: restore", tmp_path)
    assert_restored(sqlite, rewarded)


def test_postgres(cluster, postgres, tmp_path):
    variables = {"POLYARM_DATABASE": postgres, "NEW": cluster.url("restored")}
    with traffic(postgres) as rewarded:
        run("PostgreSQL: back up", tmp_path, cluster.binaries, **variables)
    run("PostgreSQL: restore", tmp_path, cluster.binaries, **variables)
    assert_restored(variables["NEW"], rewarded)


def test_compose_over_a_schema_that_has_since_grown(own_cluster, tmp_path):
    (tmp_path / "docker").write_text(DOCKER)
    (tmp_path / "docker").chmod(0o755)
    database = own_cluster.new_database("polyarm")
    setting = tmp_path, tmp_path, own_cluster.binaries
    variables = {"PGHOST": "127.0.0.1", "PGPORT": str(own_cluster.port)}
    with traffic(database) as rewarded:
        run("Compose: back up", *setting, **variables)
    with psycopg.connect(database) as connection:
        connection.execute("CREATE TABLE newer (model bigint REFERENCES models)")
    whole = (tmp_path / "backup.dump").read_bytes()
    (tmp_path / "backup.dump").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(subprocess.CalledProcessError):
        run("Compose: restore", *setting, **variables)
    with psycopg.connect(database) as connection:
        assert connection.execute("SELECT count(*) FROM models").fetchone() == (2,)
    (tmp_path / "backup.dump").write_bytes(whole)
    run("Compose: restore", *setting, **variables)
    assert_restored(database, rewarded)


def test_a_half_restored_database_is_refused(postgres):
    open_database(postgres).close()
    with psycopg.connect(postgres) as connection:
        connection.execute("ALTER TABLE decisions DROP COLUMN due")
    with pytest.raises(SetupError, match="into an empty database"):
        open_database(postgres)


def test_a_backup_that_cannot_be_made_leaves_the_last_one(sqlite, tmp_path):
    open_database(sqlite).close()
    (tmp_path / "notes.db").write_text("This is no database, though it is long enough. " * 9)
    (last := tmp_path / "last.db").write_text("kept")
    for database, target, cause in [
        (f"sqlite:///{tmp_path}/notes.db", last, "not a database"),
        (f"sqlite:///{tmp_path}/missing.db", last, "no database at"),
        ("postgresql://localhost/polyarm", last, "pg_dump"),
        (sqlite, tmp_path / "polyarm.db", "the database itself"),
        (sqlite, tmp_path / "nowhere/copy.db", "does not exist"),
    ]:
        with pytest.raises(SetupError, match=cause):
            back_up(database, target)
    assert last.read_text() == "kept" and not list(tmp_path.glob(".*"))
