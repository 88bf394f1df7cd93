"""Named outcomes beside the reward, or in its place."""

import pytest

from polyarm.errors import Invalid
from tests.logfiles.test_formats import lines
from tests.logfiles.test_reading import notes_on, records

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
        ("arm,revenue,orders,n\na,5,1,0\n", BOTH | {"count": "n"}, "Line 2.*0 decisions"),
    ],
)
def test_metrics_that_cannot_be_read_are_refused(content, options, message):
    with pytest.raises(Invalid, match=message):
        records(content, **options)
