"""Named outcomes beside the reward, or in its place."""

import io

import pytest

from polyarm.engine.jobs.importing import import_file
from polyarm.errors import Invalid
from polyarm.logfiles.writing import as_csv, as_json_lines, as_parquet
from polyarm.wire.requests import ImportOptions
from tests.logfiles.test_formats import lines
from tests.logfiles.test_reading import notes_on, records
from tests.support.engine import opened

BOTH = {"metric": ["revenue", "orders"]}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("arm,REVENUE,Orders,device\na,$19.90,1,phone\nb,,0,phone\nc,,,phone\n", BOTH),
        (
            lines(
                {"arm": "a", "Revenue": "$19.90", "orders": 1, "device": "phone"},
                {"arm": "b", "Revenue": None, "orders": 0, "device": "phone"},
                {"arm": "c", "device": "phone"},
            ),
            BOTH,
        ),
        (
            lines(
                {"arm": "a", "metrics": {"revenue": 19.9, "orders": 1}, "device": "phone"},
                {"arm": "b", "metrics": {"orders": 0}, "device": "phone"},
                {"arm": "c", "metrics": None, "device": "phone"},
            ),
            {},
        ),
    ],
)
def test_a_row_may_have_metrics_and_no_reward(content, options):
    assert [(r.metrics, r.reward, r.status, r.context) for r in records(content, **options)] == [
        ({"revenue": 19.9, "orders": 1}, None, "rewarded", {"device": "phone"}),
        ({"orders": 0}, None, "rewarded", {"device": "phone"}),
        ({}, None, "open", {"device": "phone"}),
    ]


def test_one_column_can_be_the_reward_and_a_metric():
    (record,) = records(
        "arm,revenue,orders,n\na,250.5,7,100\n", reward="revenue", count="n", **BOTH
    )
    assert (record.reward, record.metrics) == (250.5, {"revenue": 250.5, "orders": 7})


def test_a_gap_among_rewards_gets_a_note():
    text = "arm,reward,revenue,orders\na,1,5,1\nb,,0,0\n"
    assert "metrics but no reward, unlike the others: 1." in notes_on(text, **BOTH)


def test_a_column_called_metrics_that_holds_no_object_is_context():
    for content in (
        "arm,reward,metrics\na,1,on\n",
        lines({"arm": "a", "reward": 1, "metrics": "on"}),
    ):
        (record,) = records(content)
        assert (record.metrics, record.context) == ({}, {"metrics": "on"})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("arm,revenue\na,1\n", BOTH, "no column 'orders'"),
        (lines({"arm": "a", "revenue": 1}), BOTH, "No line has the field 'orders'"),
        ("arm,revenue,orders\na,1,many\n", BOTH, "Line 2.*'many'.*'orders'"),
        (lines({"arm": "a", "metrics": {"cost": [1]}}), {}, "Line 1: metrics/cost.*not a number"),
        ("arm,revenue,orders\na,1,1\n", BOTH | {"drop": ["ord*"]}, "orders is dropped"),
        (lines({"arm": "a", "reward": 1, "metrics": {"reward": 2}}), {}, "Line 1.*differ"),
        ("arm,revenue,orders,n\na,5,1,0\n", BOTH | {"count": "n"}, "Line 2.*0 decisions"),
    ],
)
def test_metrics_that_cannot_be_read_are_refused(content, options, message):
    with pytest.raises(Invalid, match=message):
        records(content, **options)


@pytest.mark.parametrize("write", [as_json_lines, as_csv, as_parquet])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"objective": {"revenue": 1, "refunds": -1}},
        {"objective": {"revenue": 1, "reward": 2}, "default_reward": -1},
        {"objective": {"revenue": 1}, "policy": "oful", "theta_bound": 99, "noise_bound": 9},
    ],
)
def test_metrics_survive_export_and_import(tmp_path, write, settings):
    with opened(f"sqlite:///{tmp_path}/a.db") as old, opened(f"sqlite:///{tmp_path}/b.db") as new:
        for engine in (old, new):
            engine.create(combine="sum", reward_window_seconds=60, **settings)
        old.select(range(7))
        old.reward([0, 0, 1], {"revenue": 19.5, "refunds": 0.1})
        old.reward([1, 2], {"reward": 1, '=é, "x"': 2})
        old.reward([3], 0.5)
        for engine in (old, new):
            engine.wait(61)
            engine.sweep()
        assert old.reward([0, 4], {"revenue": 7, "returns": 1}) + old.reward([5]) == ["late"] * 3

        file = b"".join(write([old.log]))
        assert import_file(new.core, "m", io.BytesIO(file), ImportOptions(), 2**20).imported == 7
        assert new.log == old.log
        first = next(row for row in new.log if row["decision_id"] == "0")
        assert first["metrics"] == {"revenue": 39, "refunds": 0.2}
        assert first["late_metrics"] == {"revenue": 7, "returns": 1}
        assert sorted(new.model.metrics) == sorted(old.model.metrics)
        assert new.model.mean_reward == pytest.approx(old.model.mean_reward)
        assert import_file(old.core, "m", io.BytesIO(file), ImportOptions(), 2**20).duplicates == 7
