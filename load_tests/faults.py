"""The long fault run: python -m load_tests.faults [--kills N]

Clients retry while servers get kill -9, and PostgreSQL crashes or fails over. Then everything that
was acknowledged is checked against the log, and each replica against a model relearned from it.
"""

import argparse
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from load_tests import targets
from tests.support import faults, proxies
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

QUIET = "--log-level", "warning"


def _counts(traffic):
    clicks = f"{len(traffic.clicks)} clicks, {traffic.defaults} defaults"
    return f"{len(traffic.rewards)} rewards, {len(traffic.orders)} summed reports, {clicks}"


def on_postgres(kills, rewards, pooled=False):
    with Cluster() as cluster, ExitStack() as stack:
        url = cluster.new_database()
        if pooled:
            url = stack.enter_context(proxies.pgbouncer(cluster, url))
        with replicas_under_load(url) as (replicas, traffic):
            faults.kill_replicas(traffic, replicas, cluster, kills, rewards // kills)
    name, crashes = "PostgreSQL" + " behind PgBouncer" * pooled, len(range(1, kills, 4))
    print(f"{name}: {kills} kills, {crashes} crashes, {_counts(traffic)}", flush=True)
    return len(traffic.rewards)


def on_a_standby(synchronous, rewards):
    with Cluster() as primary, primary.standby(synchronous) as standby:
        url = faults.both_hosts(primary.new_database(), standby)
        with replicas_under_load(url, may_lose=not synchronous) as (_, traffic):
            seconds = faults.fail_over(traffic, primary, standby, synchronous, rewards)
    print(
        f"A {'synchronous' if synchronous else 'lagging'} standby: {_counts(traffic)}, "
        f"{traffic.lost} lost. Requests succeeded {seconds[0]:.2f} s after the crash, and "
        f"{seconds[1]:.2f} s after the promotion.",
        flush=True,
    )
    return len(traffic.rewards) * synchronous


@contextmanager
def replicas_under_load(url, **options):
    with (
        ServerProcess(url, *QUIET) as first,
        ServerProcess(url, *QUIET) as second,
        faults.audited_traffic(url, [first.url, second.url], threads=16, **options) as traffic,
    ):
        yield [first, second], traffic


def on_sqlite(kills, rewards):
    with (
        tempfile.TemporaryDirectory() as folder,
        faults.small_disk(folder, 128) as small,
        ServerProcess(url := f"sqlite:///{folder}/faults.db", *QUIET) as server,
        faults.audited_traffic(url, [server.url], threads=16) as traffic,
    ):
        faults.kill_replicas(traffic, [server], None, kills, rewards // kills)
        if small:
            faults.fill_disk(traffic, Path(folder))
    disk = "a full disk" if small else "no full disk (mounting one needs root)"
    print(f"SQLite: {kills} kills, {disk}, {_counts(traffic)}", flush=True)
    return len(traffic.rewards)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=40, help="on PostgreSQL with no pooler")
    kills = parser.parse_args().kills
    audited = on_a_standby(True, 2000) + on_a_standby(False, 1000)
    audited += on_postgres(10, 10_000, pooled=True) + on_sqlite(10, 10_000)
    audited += on_postgres(kills, 1750 * kills)
    targets.at_least("rewards audited, with none lost or doubled", audited, 30_000 + 1750 * kills)
    targets.finish()
