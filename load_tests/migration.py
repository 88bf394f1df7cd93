"""The time and memory of migrating a long log: python -m load_tests.migration

The log is that of the recorded release 0.2.0, with copies of one decision and its reward added.
"""

import argparse
import gzip
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psycopg

from load_tests import targets
from tests.promises.record import RELEASED
from tests.support.postgres import Cluster
from tests.support.servers import POLYARM

_NUMBERS = "WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n WHERE k < {rows})"
_COPIES = [
    """INSERT INTO decisions (model, id, created_at, batch, state, arm, all_arms, offer)
    SELECT model, 'copy-' || (100000000 + k), created_at + k, 0, state, arm, all_arms, offer
    FROM (SELECT * FROM decisions WHERE id = 'd1' ORDER BY model LIMIT 1) AS one, n""",
    """INSERT INTO rewards (model, decision, position, value, defaulted, contradiction)
    SELECT model, 'copy-' || (100000000 + k), 1000000 + k, 0, false, false
    FROM (SELECT * FROM decisions WHERE id = 'd1' ORDER BY model LIMIT 1) AS one, n""",
]


def _recorded(name):
    return gzip.decompress((RELEASED / "0.2.0" / f"{name}.gz").read_bytes())


def _pad(connection, rows):
    with closing(connection):
        for copies in _COPIES:
            connection.execute(f"{_NUMBERS.format(rows=rows)} {copies}")
        assert connection.execute("SELECT count(*) FROM rewards").fetchone()[0] > rows
        connection.commit()


def _migrate(url):
    """Its seconds, and the command's peak memory in MiB."""
    started = time.monotonic()
    process = subprocess.Popen([*POLYARM, "migrate", "--database", url], stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        found = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = int(found[0]) if found else peak
        time.sleep(0.05)
    assert not process.returncode
    return time.monotonic() - started, peak / 1024


def on_sqlite(rows):
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as folder:
        (file := Path(folder, "old.db")).write_bytes(_recorded("sqlite.db"))
        _pad(sqlite3.connect(file), rows)
        return _migrate(f"sqlite:///{file}")


def on_postgres(rows):
    with Cluster() as cluster:
        url = cluster.new_database()
        psql = [cluster.binaries / "psql", "-v", "ON_ERROR_STOP=1", url]
        subprocess.run(psql, input=_recorded("postgres.sql"), check=True, capture_output=True)
        # With no check of foreign keys, which would take most of the time.
        _pad(psycopg.connect(url, options="-c session_replication_role=replica"), rows)
        return _migrate(url)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    for name, measure in [("SQLite", on_sqlite), ("PostgreSQL", on_postgres)]:
        (_, least), (seconds, memory) = measure(1000), measure(rows)
        print(f"       {name}, {rows:,} decisions: {seconds:.0f} s, {memory:.0f} MiB", flush=True)
        targets.at_most(f"{name}, memory over that for 1,000", memory / least, 1.5)
    targets.finish()


if __name__ == "__main__":
    main()
