"""What `auto` learns through a real server, whenever and in whatever order the rewards come."""

import numpy as np
import pytest

from tests.support import play
from tests.support.servers import eventually

RATES = {"a": 0.2, "b": 0.05}


def estimates(client, model="m", arms="ab"):
    ranking = client.select(model, list(arms), top_k=len(arms)).ranking
    return {arm.id: arm.estimate for arm in ranking}


def history(count, seed=0):
    rng = np.random.default_rng(seed)
    return [(arm, int(rng.random() < RATES[arm])) for arm in rng.choice(list(RATES), count)]


def means(rows):
    return {arm: np.mean([reward for name, reward in rows if name == arm]) for arm in RATES}


def as_csv(rows, header="arm,reward"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


def only_clicks(client, rows, model="m", first=0):
    for step, (arm, clicked) in enumerate(rows, first):
        client.select(model, [arm], decision_id=str(step))
        if clicked:
            client.reward(model, str(step), 1)


def test_an_import_stays_in_use_when_only_clicks_follow(client):
    client.create_model("m", default_reward=0, reward_window_seconds=600)
    client.import_decisions("m", as_csv(history(5000)))
    only_clicks(client, history(400, seed=1))
    for model in (client.get_model("m"), client.rebuild("m")):
        assert model.mode.estimates["rewards_in_use"] > 5300 and model.default_rewards == 0
        assert estimates(client) == pytest.approx(RATES, abs=0.03)


@pytest.mark.parametrize("order", [0, -1, 1], ids=["in order", "clicks first", "clicks last"])
def test_the_order_of_the_rewards_changes_nothing(client, order):
    rows = history(600)
    client.create_model("m")
    for step, (arm, _) in enumerate(rows):
        client.select("m", [arm], decision_id=str(step))
    for step in sorted(range(600), key=lambda step: order * rows[step][1]):
        client.reward("m", str(step), rows[step][1])
    assert estimates(client) == pytest.approx(means(rows), abs=0.012)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("order", [-1, 1])
def test_nor_does_the_order_of_a_file(client, order, dated):
    rows = history(8000)
    timed = [(*row, 1_700_000_000 + step)[: 2 + dated] for step, row in enumerate(rows)]
    client.create_model("m")
    file = as_csv(
        sorted(timed, key=lambda row: order * row[1]), "arm,reward" + ",created_at" * dated
    )
    client.import_decisions("m", file)
    assert estimates(client) == pytest.approx(means(rows), abs=0.012)


def test_nor_that_of_a_file_of_numbers(client):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (5000, 3))
    table = np.column_stack([np.zeros(5000), x @ play.THETA + rng.normal(0, 0.5, 5000), x])
    client.create_model("m", dimension=3)
    client.import_decisions("m", as_csv(table[table[:, 1].argsort()], "arm,reward,x1,x2,x3"))
    ranking = client.select("m", dict(zip("abc", np.eye(3), strict=True)), top_k=3).ranking
    found = [arm.estimate for arm in sorted(ranking, key=lambda arm: arm.id)]
    assert found == pytest.approx(play.THETA, abs=0.05)


def test_imported_probabilities_correct_a_biased_log(client):
    rng, rows = np.random.default_rng(0), []
    for generous in rng.random(4000) < 0.5:
        chance = 0.2 if generous else 0.8
        arm = "a" if rng.random() < chance else "b"
        clicked = rng.random() < 0.3 + 0.4 * generous + 0.1 * (arm == "a")
        rows.append((arm, int(clicked), chance if arm == "a" else 1 - chance))
    client.create_model("m")
    client.import_decisions("m", as_csv(rows, "arm,reward,probability"))
    before = estimates(client)
    assert before == pytest.approx({"a": 0.6, "b": 0.5}, abs=0.035)
    client.rebuild("m")
    assert estimates(client) == before


def test_waiting_decisions_count_and_replicas_restarts_and_rebuilds_agree(postgres):
    rows = history(500)
    with play.served(postgres) as first, play.served(postgres) as second:
        first.create_model("m", default_reward=0)
        only_clicks(first, rows[:250])
        only_clicks(second, rows[250:], first=250)
        assert estimates(first) == pytest.approx(means(rows), abs=0.04)
        model = first.get_model("m")
        assert (model.rewards, model.default_rewards) == (sum(r for _, r in rows), 0)
        assert {row["status"] for row in play.exported(first)} == {"open", "rewarded"}

        def opinions():
            """Asking makes a decision too, which is counted soon after."""
            one, other = estimates(first), estimates(second)
            second.rebuild("m")
            with play.served(postgres) as restarted:
                return one, other, estimates(restarted)

        # A reward that is an hour late makes the model patient, so that nothing more is counted.
        with play.clock_ahead(3600):
            unclicked = next(step for step, (_, clicked) in enumerate(rows) if not clicked)
            first.reward("m", str(unclicked), 1)
            one, other, restarted = opinions()
        assert one == other == restarted


def test_a_change_of_default_reaches_the_decisions_that_were_counted(stored):
    stored.create_model("m", default_reward=0)
    stored.import_decisions("m", b"arm,reward\n" + b"a,1\na,\nb,1\nb,\nb,\nb,\n" * 200)
    assert estimates(stored) == pytest.approx({"a": 0.5, "b": 0.25}, abs=0.02)

    def level():
        """Polling with selects would add decisions that earn the default."""
        return stored.list_weights("m").items[0].estimate

    for default, expected in [(-1, {"a": 0, "b": -0.5}), (None, {"a": 1, "b": 1})]:
        before = level()
        stored.rebuild("m", default_reward=default)
        eventually(lambda before=before: abs(level() - before) > 0.3)
        assert estimates(stored) == pytest.approx(expected, abs=0.04)


def test_a_default_that_is_set_later_counts_those_waiting(stored):
    stored.create_model("m")
    stored.import_decisions("m", b"arm,reward\n" + b"a,1\na,\nb,1\nb,\nb,\nb,\n" * 200)
    stored.rebuild("m", default_reward=0)
    eventually(lambda: stored.get_model("m").mode.estimates["rewards_in_use"] == 1200)
    assert estimates(stored) == pytest.approx({"a": 0.5, "b": 0.25}, abs=0.03)
    assert stored.get_model("m").rewards == 400


def test_its_own_log_can_be_evaluated_with_no_epsilon(client):
    client.create_model("m", seed=0)
    rng, rates = np.random.default_rng(0), {"a": 0.3, "b": 0.35, "c": 0.4}
    for step in range(900):
        arm = client.select("m", list(rates), decision_id=str(step)).arm
        client.reward("m", str(step), rng.random() < rates[arm])
    result = client.evaluate("m", candidates=[{}])
    assert result.decisions == 900
    assert result.uniform.effective_sample_size > 50
    assert result.uniform.doubly_robust.value == pytest.approx(0.35, abs=0.1)
    assert result.candidates[0].ips.value == pytest.approx(result.logged.value)
