"""Clients that keep going while servers die, and the audit of what they were told."""

import itertools
import random
import shutil
import sqlite3
import subprocess
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import psycopg

from polyarm.client import Client, NotFoundError, TransportError, UnavailableError
from tests.support import play
from tests.support.servers import answers, eventually

MODELS = {"m": "sme_ofu", **{f"m{k}": play.POLICIES[k % 3] for k in range(11)}}
BATCH = 24
CLICKS = {"c0": "auto", "c1": "auto", "c2": "oful"}
"""Models that are sent only their clicks, and whose windows close all through the faults."""

SHOPS = {"s0": "auto", "s1": "oful"}
"""Models whose decisions get several reports, to be summed. The first also keeps a limit."""


def _allowances(database):
    """Those for totals that may still grow. Each changes its model when it ends, by the clock."""
    file = database.removeprefix("sqlite:///")
    with closing(psycopg.connect(database) if file == database else sqlite3.connect(file)) as own:
        query = "SELECT count(*) FROM rewards JOIN models ON model = key"
        return own.execute(f"{query} WHERE name = 's0' AND due IS NOT NULL").fetchone()[0]


class Traffic:
    """Half of the single requests go to one model, and the rest to many. Every fourth round is a
    batch over them all. Every tenth decision gets its reward only at the end, after the faults.

    With `may_lose`, the database is expected to forget some of what it acknowledged.
    """

    def __init__(self, urls, clients, may_lose):
        self.urls, self.may_lose, self.lost = urls, may_lose, 0
        self.clients, self.stop = clients, threading.Event()
        self.decisions, self.rewards, self.owed, self.failures = {}, {}, {}, 0
        self.shown, self.clicks, self.defaults = {}, {}, 0
        self.orders, self.refunds = [], []
        self._steps, self._rounds, self.model_of = itertools.count(), itertools.count(), {}

    def insist(self, call):
        """Try replicas at random until one answers."""

        def attempt():
            try:
                return call(random.choice(self.clients))
            except (TransportError, UnavailableError):
                self.failures += 1

        return eventually(attempt, 120)

    def one_round(self):
        number = next(self._rounds)
        steps = [next(self._steps) for _ in range(BATCH if number % 4 == 3 else 1)]
        names = [list(MODELS)[step % len(MODELS)] if number % 2 else "m" for step in steps]
        offers = [play.offer(step) for step in steps]
        asked = [{"model": name, **offer[0]} for name, offer in zip(names, offers, strict=True)]
        earned = {}
        for step, made, (_, rewards) in zip(steps, self.send("select", asked), offers, strict=True):
            self.decisions[made.decision_id], self.model_of[made.decision_id] = made.arm, made.model
            (earned if step % 10 else self.owed)[made.decision_id] = rewards[made.arm]
        self.pay(earned)
        if number % 4 == 1:
            self.show_banners(steps[0])
        if number % 4 == 2:
            self.sell(steps[0])

    def show_banners(self, step):
        rng, name = random.Random(step), list(CLICKS)[step % len(CLICKS)]
        asked = [
            {"model": name, "decision_id": f"c{step}-{k}", "context": {"device": rng.choice("xy")}}
            for k in range(BATCH)
        ]
        made = self.send("select", asked)
        self.shown |= {decision.decision_id: name for decision in made}
        clicked = [d.decision_id for d in made if rng.random() < 0.1 + 0.1 * (d.arm == "sale")]
        paid = [{"model": name, "decision_id": i, "reward": 1} for i in clicked]
        for decision_id, receipt in zip(clicked, self.send("reward", paid), strict=True):
            if not (self.may_lose and isinstance(receipt, NotFoundError)):
                self.clicks[decision_id] = receipt.status

    def sell(self, step):
        """Each customer orders up to three times. A refund comes only after the faults."""
        rng, name = random.Random(step), list(SHOPS)[step % len(SHOPS)]
        made = self.send("select", [{"model": name, "decision_id": f"s{step}-{k}"} for k in "abcd"])
        orders = [
            {"model": name, "decision_id": decision.decision_id, "event_id": f"order-{k}"}
            | {"metrics": {"revenue": rng.choice([5, 20]), "orders": 1}}
            for decision in made
            for k in range(rng.randint(1, 3))
        ]
        rng.shuffle(orders)
        for part in (orders[:1], orders[1:]):
            self.report(part)
        self.refunds.append(orders[0] | {"event_id": "refund", "metrics": {"revenue": -5}})

    def report(self, orders):
        for order, receipt in zip(orders, self.send("reward", orders), strict=True):
            if not (self.may_lose and isinstance(receipt, NotFoundError)):
                assert receipt.status in ("applied", "duplicate"), receipt
                self.orders.append(order)

    def send(self, verb, requests):
        """A decision that is not found is a result, as it is in a batch."""
        if len(requests) != 1:
            return self.insist(lambda client: [getattr(client, f"{verb}_batch")(requests)])[0]
        try:
            return [self.insist(lambda client: getattr(client, verb)(**requests[0]))]
        except NotFoundError as error:
            return [error]

    def pay(self, earned):
        paid = [
            {"model": self.model_of[i], "decision_id": i, "reward": r} for i, r in earned.items()
        ]
        for (decision_id, value), receipt in zip(
            earned.items(), self.send("reward", paid), strict=True
        ):
            if not (self.may_lose and isinstance(receipt, NotFoundError)):
                assert receipt.status in ("applied", "duplicate"), receipt
                self.rewards[decision_id] = value

    def wait_for(self, count):
        goal = len(self.rewards) + count
        eventually(lambda: len(self.rewards) >= goal, 120 + count / 10)

    def audit(self, database):
        self.pay(self.owed)
        self.report(self.refunds)
        eventually(lambda: not _allowances(database), 120)
        for name in SHOPS:
            self.audit_totals(name)
        self.defaults = sum(map(self.audit_clicks, CLICKS))
        log = [row for name in MODELS for row in self.audit_model(name)]
        arms = {row["decision_id"]: row["arm"] for row in log}
        rewards = {row["decision_id"]: row["reward"] for row in log if row["reward"] is not None}
        self.lost = len(self.rewards) - len(rewards)
        assert len(log) == len(arms)
        assert arms.items() <= self.decisions.items() and rewards.items() <= self.rewards.items()
        assert self.may_lose or len(self.decisions) == len(arms) == len(rewards)

    def audit_totals(self, name):
        told, client = defaultdict(Counter), self.clients[0]
        for order in self.orders:
            if order["model"] == name:
                told[order["decision_id"]].update(order["metrics"])
        (log,) = self.insist(lambda client: [play.exported(client, name)])
        totals = {row["decision_id"]: row["metrics"] for row in log if row["metrics"]}
        assert totals and (self.may_lose or totals == told)
        assert all(own.get("orders", 0) <= told[i]["orders"] for i, own in totals.items())
        weights = [c.list_weights(name) for c in self.clients]
        client.rebuild(name)
        assert weights == [client.list_weights(name)] * len(weights)

    def audit_clicks(self, name):
        """Each decision ended one way, as its caller was told. Return how many got the default."""

        def settled():
            model = self.insist(lambda client: client.get_model(name))
            return model.rewards >= model.decisions and model

        model, client = eventually(settled, 120), self.clients[0]
        ends = {row["decision_id"]: row["status"] for row in play.exported(client, name)}
        told = {
            i: "defaulted" if self.clicks.get(i, "late") == "late" else "rewarded"
            for i, owner in self.shown.items()
            if owner == name
        }
        defaults = sum(status == "defaulted" for status in ends.values())
        assert ends.keys() <= told.keys() and (self.may_lose or ends == told)
        assert (model.decisions, model.rewards) == (len(ends), len(ends))
        assert model.default_rewards == defaults
        if CLICKS[name] == "auto" and not model.mode.estimates["changes"]:
            assert model.mode.estimates["rewards_in_use"] == len(ends)
        weights = [c.list_weights(name) for c in self.clients]
        assert client.rebuild(name).default_rewards == defaults
        assert weights == [client.list_weights(name)] * len(weights)
        return defaults

    def audit_model(self, name):
        """Its counts are its log's, and every replica equals what is relearned. Return the log."""
        (log,) = self.insist(lambda client: [play.exported(client, name)])
        model, client = self.insist(lambda client: client.get_model(name)), self.clients[0]
        assert {self.model_of[row["decision_id"]] for row in log} == {name}
        assert (model.decisions, model.rewards) == (
            len(log),
            sum(r["reward"] is not None for r in log),
        )
        opinions = [play.scores(c, name) for c in self.clients]
        before = client.get_constraints(name) if MODELS[name] == "sme_ofu" else None
        client.rebuild(name)
        if before:
            assert before.b and client.get_constraints(name) == before and not model.contradictions
        assert opinions == [play.scores(client, name)] * len(opinions)
        return log


@contextmanager
def audited_traffic(database, urls, threads=8, may_lose=False):
    with ExitStack() as stack:
        traffic = Traffic(
            urls, [stack.enter_context(Client(url, retries=0)) for url in urls], may_lose
        )
        for name, policy in MODELS.items():
            play.create(traffic.clients[0], name, policy)
        for name, policy in CLICKS.items():
            brief = {"arms": ["plain", "sale"], "default_reward": 0, "reward_window_seconds": 1}
            play.create(traffic.clients[0], name, policy, named=True, **brief)
        for name, policy in SHOPS.items():
            shop = {"arms": ["plain", "sale"], "combine": "sum", "objective": {"revenue": 1}}
            limits = {"orders": {"max": 1.9}} if policy == "auto" else None
            play.create(traffic.clients[0], name, policy, named=True, limits=limits, **shop)

        def keep_going():
            while not traffic.stop.is_set():
                traffic.one_round()

        with ThreadPoolExecutor(threads) as pool:
            workers = [pool.submit(keep_going) for _ in range(threads)]
            try:
                yield traffic
            finally:
                traffic.stop.set()
                for worker in workers:
                    worker.result()
        assert traffic.failures, "no fault reached a client"
        traffic.audit(database)


def kill_replicas(traffic, replicas, cluster, kills, rewards_between):
    """Kill each replica in turn. Every fourth time, crash PostgreSQL as well."""
    for turn in range(kills):
        traffic.wait_for(rewards_between)
        replica = replicas[turn % len(replicas)]
        replica.wait().kill()
        if cluster and turn % 4 == 1:
            cluster.crash()
            cluster.start()
        replica.start()
    for replica in replicas:
        replica.wait()
    traffic.wait_for(rewards_between)


def both_hosts(database, standby):
    """The standby comes first, so that it has to be passed over until it is promoted."""
    return database.replace("@", f"@127.0.0.1:{standby.port},") + "?target_session_attrs=read-write"


def has_caught_up(standby, primary):
    (written,) = primary.sql("SELECT pg_current_wal_lsn()")
    return standby.sql(f"SELECT pg_last_wal_replay_lsn() >= '{written}'")[0]


def fail_over(traffic, primary, standby, synchronous, rewards):
    """Return the seconds from the crash, and from the promotion, until every replica answers."""
    traffic.wait_for(rewards)
    if not synchronous:
        standby.stop_following()
        traffic.wait_for(rewards)
    crashed = time.monotonic()
    primary.crash()
    eventually(lambda: traffic.failures)
    standby.promote()
    promoted = time.monotonic()
    eventually(lambda: all(answers(f"{url}/readyz") for url in traffic.urls))
    traffic.wait_for(1)
    recovered = time.monotonic()
    traffic.wait_for(2 * rewards)
    return recovered - crashed, recovered - promoted


def fill_disk(traffic, folder):
    """Use up the folder's file system until writes are refused, and then free it."""
    ballast = folder / "ballast"
    with ballast.open("wb", buffering=0) as file:
        try:
            for _ in range(4096):
                file.write(bytes(65536))
        except OSError:
            failures = traffic.failures
            eventually(lambda: traffic.failures > failures + 20)
        else:
            raise AssertionError("this is not the small file system that the test made")
    ballast.unlink()
    traffic.wait_for(50)


@contextmanager
def small_disk(folder, megabytes):
    """A file system that can really fill up. It yields False where we may not mount one."""
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    mounted = (
        bool(shutil.which("mount")) and not subprocess.run(mount, capture_output=True).returncode
    )
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", folder], check=True)
