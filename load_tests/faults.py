"""The long fault run: python -m load_tests.faults

Clients retry while servers get kill -9 and PostgreSQL crashes. Then everything that was
acknowledged is checked against the log, and the stored set against one relearned from it.
"""

import tempfile
from pathlib import Path

from load_tests import targets
from tests.support import faults
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

QUIET = "--log-level", "warning"


def on_postgres(kills, rewards):
    with Cluster() as cluster:
        url = cluster.new_database()
        with (
            ServerProcess(url, *QUIET) as first,
            ServerProcess(url, *QUIET) as second,
            faults.audited_traffic([first.url, second.url], threads=16) as traffic,
        ):
            faults.kill_replicas(traffic, [first, second], cluster, kills, rewards // kills)
    crashes = len(range(1, kills, 4))
    print(f"PostgreSQL: {kills} kills, {crashes} crashes, {len(traffic.rewards)} rewards")
    return len(traffic.rewards)


def on_sqlite(kills, rewards):
    with (
        tempfile.TemporaryDirectory() as folder,
        faults.small_disk(folder, 128) as small,
        ServerProcess(f"sqlite:///{folder}/faults.db", *QUIET) as server,
        faults.audited_traffic([server.url], threads=16) as traffic,
    ):
        faults.kill_replicas(traffic, [server], None, kills, rewards // kills)
        if small:
            faults.fill_disk(traffic, Path(folder))
    disk = "a full disk" if small else "no full disk (mounting one needs root)"
    print(f"SQLite: {kills} kills, {disk}, {len(traffic.rewards)} rewards")
    return len(traffic.rewards)


if __name__ == "__main__":
    audited = on_postgres(50, 85_000) + on_sqlite(10, 10_000)
    targets.at_least("rewards audited, with none lost or doubled", audited, 100_000)
    targets.finish()
