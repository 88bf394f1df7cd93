"""Several outcomes for one decision."""

import random
from collections import Counter, defaultdict

import pytest

from polyarm.client import ConflictError, InvalidRequestError
from polyarm.offer import Offer
from polyarm.wire.fields import MAX_REPORTS
from tests.support.engine import opened
from tests.support.play import exported, warnings

SHOP = {"default_reward": 0, "combine": "sum", "objective": {"revenue": 1, "refunds": -1}}
BOUNDS = {"theta_bound": 10, "noise_bound": 1}


def pointer_of(call, *args, **kwargs):
    with pytest.raises(InvalidRequestError) as refused:
        call(*args, **kwargs)
    return refused.value.errors[0].pointer


def test_each_metric_follows_its_own_rule(client):
    rules = {"revenue": "sum", "depth": "max", "rating": "last"}
    client.create_model("m", combine=rules, objective={"revenue": 1, "rating": 2})
    client.select("m", ["a"], decision_id="d")
    assert client.reward("m", "d", 1, metrics={"revenue": 10, "depth": 3}).status == "applied"
    assert client.get_model("m").rewards == 0 and client.get_decision("m", "d").reward is None
    client.reward("m", "d", metrics={"revenue": 10, "depth": 2, "rating": 5})
    client.reward("m", "d", 1, metrics={"rating": 3})
    with pytest.raises(ConflictError, match="already has the reward 1"):
        client.reward("m", "d", 0, metrics={"revenue": 99})
    found, model = client.get_decision("m", "d"), client.get_model("m")
    assert found.metrics == {"reward": 1, "revenue": 20, "depth": 3, "rating": 3}
    assert (found.reward, model.mean_reward, model.rewards) == (26, 26, 1)
    assert model.metrics == ["revenue", "depth", "rating"]


def test_an_event_counts_once_though_its_unit_has_moved_on(stored):
    stored.create_model("m", **SHOP)
    first = stored.select("m", ["a"], unit="u").decision_id
    order = {"unit": "u", "event_id": "order-1", "metrics": {"revenue": 5}}
    assert [r.status for r in stored.reward_batch([{"model": "m", **order}] * 2)] == [
        "applied",
        "duplicate",
    ]
    second = stored.select("m", ["b"], unit="u").decision_id
    assert stored.reward("m", **order).status == "duplicate"
    assert (
        stored.reward("m", first, metrics={"revenue": 5}, event_id="order-1").status == "duplicate"
    )
    with pytest.raises(ConflictError, match="order-1"):
        stored.reward("m", **order | {"metrics": {"revenue": 6}})
    stored.reward("m", **order | {"event_id": "order-2"})
    assert [stored.get_decision("m", made).reward for made in (first, second)] == [5, 5]


def test_reports_with_no_event_count_each_time_and_personalizer_follows_combine(client, http):
    client.create_model("m", combine="sum")
    client.select("m", ["a"], decision_id="d")
    for _ in range(2):
        http.post("/reward", json={"model": "m", "decision_id": "d", "reward": 2})
        http.post("/models/m/personalizer/v1.0/events/d/reward", json={"value": 0.5})
    assert client.get_decision("m", "d").reward == 5


def test_bad_input_names_its_field_and_changes_nothing(client):
    create = client.create_model
    assert pointer_of(create, "x", limits={"c": {"min": 2, "max": 1}}) == "/limits/c"
    assert (
        pointer_of(create, "x", policy="sme_ofu", **BOUNDS, limits={"c": {"max": 1}}) == "/limits"
    )
    assert pointer_of(create, "x", limits={name: {"max": 1} for name in "abcde"}) == "/limits"
    assert pointer_of(create, "x", objective={"a": 0}) == "/objective"
    assert pointer_of(create, "x", combine={"a": "mean"}) == "/combine/a"
    create("m", combine="sum")
    client.select("m", ["a"], decision_id="d")
    client.reward("m", "d", metrics={f"m{k}": 1e18 for k in range(16)})
    before = client.get_decision("m", "d")
    for metrics, where in [
        ({"m0": -1, "more": 1}, "/metrics/more"),
        ({"m1": -1, "m0": 1e18}, "/metrics/m0"),
        ({"m0": "1"}, "/metrics/m0"),
        ({" m0": 1}, "/metrics/ m0"),
    ]:
        assert pointer_of(client.reward, "m", "d", metrics=metrics) == where
    assert pointer_of(client.get_results, "m", metric="m16") == "/metric"
    assert client.get_decision("m", "d") == before and len(client.get_model("m").metrics) == 16
    *taken, refused = client.reward_batch(
        [{"model": "m", "decision_id": "d", "reward": 1}] * MAX_REPORTS
    )
    assert {r.status for r in taken} == {"applied"} and isinstance(refused, InvalidRequestError)
    assert client.get_decision("m", "d").reward == MAX_REPORTS - 1


def test_a_metric_that_never_comes_gets_a_warning_until_it_does(client):
    client.create_model("m", objective={"revenu": 1}, default_reward=0)
    for k in range(20):
        client.reward("m", client.select("m", ["a"]).decision_id, metrics={"revenue": k})
    assert "'revenue' meant" in warnings(client)["metric_missing"]
    assert client.update_model("m", objective={"revenue": 1}).warnings == []


@pytest.mark.parametrize("default", [None, 0])
@pytest.mark.parametrize("policy", ["sme_ofu", "oful"])
def test_an_exact_policy_learns_a_total_once_when_its_window_closes(tmp_path, policy, default):
    offer, found = Offer(["a", "b"], None, {}, [{}, {}]), []
    for combine, parts in [("sum", [5.0, -2.0]), ("first", [3.0])]:
        with opened(f"sqlite:///{tmp_path}/{combine}.db") as engine:
            given = {"combine": combine, "default_reward": default, "reward_window_seconds": 60}
            engine.create(policy=policy, **BOUNDS, **given)
            engine.select(["d"], ["a"])
            for part in parts:
                assert engine.reward(["d"], part) == ["applied"]
                engine.sweep()
            assert engine.model.rewards == (combine == "first")
            engine.wait(61)
            engine.sweep()
            assert engine.reward(["d"], 3.0) == ["late" if combine == "sum" else "duplicate"]
            assert (engine.model.rewards, engine.model.mean_reward) == (1, 3)
            assert engine.agrees_with_a_restart()
            found.append(engine.learner.policy.scores(offer, 2).tolist())
            engine.change()
            assert engine.learner.policy.scores(offer, 2).tolist() == found[-1]
    assert found[0] == found[1]


@pytest.mark.parametrize("seed", range(2))
def test_any_order_of_reports_leaves_each_total_exact_everywhere(engine, seed):
    """In the log, in the model of each replica, in the results, and after relearning."""
    engine.create(**SHOP, reward_window_seconds=60, limits={"refunds": {"max": 0.2}})
    rng, workers = random.Random(seed), [engine, engine.replica()]
    made, sent, totals = [], [], defaultdict(Counter)
    for step in range(250):
        worker, lot = rng.choice(workers), rng.random()
        engine.wait(rng.random())
        if lot < 0.3:
            made += (new := [f"{step}-{k}" for k in range(rng.choice([1, 5, 40]))])
            worker.select(new, context={"odd": step % 2})
        elif lot < 0.75 and made:
            some = rng.choices(made[-300:], k=rng.choice([1, 12]))
            metrics = {rng.choice(["revenue", "revenue", "refunds", "views"]): rng.randint(1, 9)}
            sent.append((some, metrics, f"e{step}"))
            for name, status in zip(
                some, worker.reward(some, metrics, event=f"e{step}"), strict=True
            ):
                totals[name].update(metrics if status == "applied" else {})
        elif lot < 0.82 and sent:
            some, metrics, event = rng.choice(sent)
            assert set(worker.reward(some, metrics, event=event)) == {"duplicate"}
        elif lot < 0.86:
            worker.change(epsilon=rng.random() / 5)
        elif lot < 0.9:
            worker.results()
        else:
            worker.sweep()
            assert worker.agrees_with_a_restart()
    engine.wait(61)
    engine.sweep()
    assert {row["decision_id"]: row["metrics"] for row in engine.log} == {
        name: totals[name] or None for name in made
    }
    means = {name: total / len(made) for name, total in sum(totals.values(), Counter()).items()}
    for objective in (SHOP["objective"], {"views": 2}):
        engine.change(objective=objective)
        expected = pytest.approx(sum(means[name] * weight for name, weight in objective.items()))
        found, belief = engine.results(), engine.learner.policy.belief
        assert {metric.name: metric.mean for metric in found.metrics} == pytest.approx(means)
        assert (found.observed, found.pending) == (expected, 0)
        assert (engine.model.mean_reward, engine.model.rewards) == (expected, len(made))
        count, core, excess = belief.sums.totals[:3]
        assert (count, belief.centre + (core + excess) / count) == (len(made), expected)
        assert all(worker.agrees_with_a_restart() for worker in workers)


def test_results_that_were_read_on_the_way_are_those_of_the_final_log(tmp_path):
    found = []
    for reads in (False, True):
        with opened(f"sqlite:///{tmp_path}/{reads}.db") as engine:
            engine.create(**SHOP, reward_window_seconds=600, epsilon=1)
            for step in range(3):
                engine.select(range(1100 * step, 1100 * step + 1100))
                for metrics in [{"revenue": 3}, {"revenue": 4}, *[{"refunds": 5}] * (step > 0)]:
                    engine.wait(10)
                    engine.reward(range(step, 1100 * step + 1100, 50), metrics)
                    if reads:
                        engine.results()
            engine.wait(601)
            engine.sweep()
            arms = engine.results(metric="refunds").arms + engine.results().arms
            found.append([(arm.mean, arm.low, arm.high) for arm in arms])
    assert found[1] == [pytest.approx(figures) for figures in found[0]]


def test_early_money_wins_nothing_while_refunds_are_to_come(quick):
    quick.create(**SHOP, reward_window_seconds=100, epsilon=1)
    sold = []
    for step in range(40):
        ids = range(100 * step, 100 * step + 100)
        arms = dict(zip(ids, quick.select(ids), strict=True))
        sold.append([i for i in ids[::3] if arms[i] == "a"])
        quick.reward(sold[-1], {"revenue": 30})
        quick.reward([i for i in ids[::3] if arms[i] == "b"], {"revenue": 10})
        quick.wait(5)
        quick.reward(sold[step - 15] if step >= 15 else [], {"refunds": 30})
        quick.sweep()
        assert quick.results().winner != "a"
    assert quick.results().winner == "b"
    a, b = quick.learner.policy.appraise(Offer(["a", "b"], None, {}, [{}, {}])).estimates
    assert a < b


def test_metrics_go_through_import_export_and_evaluate(client):
    lines = [f"{'ab'[k % 2]},0.5,{k % 2},{10 - 6 * (k % 2)},1" for k in range(200)]
    file = "\n".join(["arm,probability,reward,revenue,refunds", *lines]).encode()
    for name in ("m", "copy"):
        client.create_model(name, objective=SHOP["objective"])
    client.import_decisions("m", file, metric=["revenue", "refunds"])
    assert [client.get_results("m", metric=m).arms[0].id for m in (None, "reward")] == ["a", "b"]
    for metric, expected in [(None, [9, 3]), ("revenue", [10, 4])]:
        found = client.evaluate("m", metric=metric).arms
        assert [arm.snips.value for arm in found] == pytest.approx(expected)
    client.import_decisions("copy", b"".join(client.export_decisions("m")))
    assert exported(client, "copy") == exported(client)
    assert exported(client)[0]["metrics"] == {"reward": 0, "revenue": 10, "refunds": 1}
