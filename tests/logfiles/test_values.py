"""Rates, times, missing values and ids, as warehouses, analytics tools and pandas save them."""

from datetime import UTC, datetime

import pytest

from polyarm.errors import Invalid
from polyarm.times import moment
from tests.logfiles.test_formats import lines
from tests.logfiles.test_reading import notes_on, records

EVENING = datetime(2026, 11, 13, 18, 5, tzinfo=UTC)
MIDNIGHT = datetime(2026, 11, 13, tzinfo=UTC)


def times(*values, as_json=False, **options):
    table = "arm,reward,created_at\n" + "".join(f'a,1,"{value}"\n' for value in values)
    objects = lines(*({"arm": "a", "reward": 1, "created_at": value} for value in values))
    return [moment(r.created_at) for r in records(objects if as_json else table, **options)]


@pytest.mark.parametrize(
    ("rate", "visits", "total"),
    [
        ("3.8%", 20_000, 760),
        ("3,8 %", 20_000, 760),
        ("3.8%", 20_011, 760),  # the only whole number near, and it rounds to 3.8%
        ("3%", 20, 0.6),  # no whole number does
        ("250%", 10, 25),
        ("-1.5%", 1000, -15),
        ("0%", 500, 0),
        ("3.8%", 1, 0.038),
    ],
)
def test_a_percentage_in_a_counted_row_is_a_rate(rate, visits, total):
    table = f"arm;visits;reward;refunds\na;{visits};{rate};{rate}\n"
    point = rate.replace(",", ".")
    objects = lines({"arm": "a", "visits": visits, "reward": point, "refunds": point})
    for content in (table, objects):
        (record,) = records(content, count="visits", metric=["refunds"])
        assert (record.reward, record.metrics) == (total, {"refunds": total})
        assert "read as a rate" in notes_on(content, count="visits")


def test_so_is_a_number_under_a_header_with_a_percent_sign():
    options = {"count": "n", "reward": "CTR (%)", "metric": ["refunds %"]}
    row = {"arm": "a", "n": 20_000, "CTR (%)": 3.8, "refunds %": 1}
    for content in (lines(row), "arm,n,CTR (%),refunds %\na,20000,3.8,1\n"):
        (record,) = records(content, **options)
        assert (record.reward, record.metrics) == (760, {"refunds %": 200})


@pytest.mark.parametrize(
    "rows",
    [
        "a,200,6 b,200,7 All,400,13",
        "Total,400,13 a,200,6 b,200,7",
        "a,200,6 b,200,7 Gesamtergebnis,400,13",
        "a,200,6 a_Total,200,6 b,300,7 b_Total,300,7",
        "a,200,6 b,100,1 Total,300,7 a,50,2 b,70,1 Total,120,3",
    ],
)
def test_a_row_that_adds_up_its_neighbours_is_refused(rows):
    table = "arm,n,reward\n" + rows.replace(" ", "\n").replace("_", " ")
    with pytest.raises(Invalid, match="total of the rows beside it"):
        records(table, count="n")


def test_unless_it_may_be_an_arm():
    assert "Is it a total?" in notes_on("arm,n,reward\na,200,6\nb,200,7\nc,400,13\n", count="n")
    table = "arm,n,reward\nsome,200,6\nall,200,6\nnone,300,1\n"
    assert len(records(table, count="n")) == 3 and "total?" not in notes_on(table, count="n")


def test_a_footnote_is_no_decision():
    with pytest.raises(Invalid, match=r"Line 5.*footnote"):
        records("arm,reward\na,1\nb,0\n,\nSource: warehouse,\n")
    assert len(records("arm,reward\na,1\nred shoes,\n")) == 2


def test_a_column_called_unit_gets_a_note():
    assert "set unit=unit" in notes_on("arm,reward,unit\na,1,u1\n")


def test_an_export_may_end_with_an_arm_called_total(client):
    client.create_model("m"), client.create_model("copy")
    for arm in ("basic", "total"):
        client.select("m", [arm], decision_id=arm)
    client.import_decisions("copy", b"".join(client.export_decisions("m", "csv")))
    assert client.get_model("copy").decisions == 2


def test_other_percentages_are_not_multiplied():
    text = "arm,n,reward,probability,share\na,200,7,50%,10%\n"
    (record,) = records(text, count="n")
    assert (record.reward, record.probability, record.context) == (7, 0.5, {"share": 0.1})
    assert "rate" not in notes_on(text, count="n")


def test_totals_that_look_like_rates_get_a_note():
    assert "write them as percentages" in notes_on("arm,n,reward\na,20000,0.038\n", count="n")


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2026-11-13 10:05:00.000 -0800", EVENING),
        ("2026-11-13 18:05:00.000 Z", EVENING),
        ("2026-11-13 18:05:00.000000 UTC", EVENING),
        ("2026-11-13 19:05:00+01", EVENING),
        ("2026-11-13 23:35:00.0000000 +05:30", EVENING),
        ("2026-11-13 18:05:00 +0000 UTC", EVENING),
        ("2026-11-13 10:05:00.000 America/Los_Angeles", EVENING),
        ("2026-11-13T19:05+01:00[Europe/Paris]", EVENING),
        ("11/13/2026 1:05 PM EST", EVENING),
        ("Fri, 13 Nov 2026 18:05:00 GMT", EVENING),
        ("Fri Nov 13 2026 19:05:00 GMT+0100 (Central European Standard Time)", EVENING),
        ("Fri Nov 13 18:05:00 UTC 2026", EVENING),
        ("November 13, 2026, 6:05 PM", EVENING),
        ("20261113180500", EVENING),
        (202611131805, EVENING),
        (1794593100000000, EVENING),
        ("13 Nov 2026", MIDNIGHT),
        ("13-NOV-26", MIDNIGHT),
        ("Nov 13th, 2026", MIDNIGHT),
        (20261113, MIDNIGHT),
        (20261113.0, MIDNIGHT),
    ],
)
def test_times(written, meant, as_json):
    assert times(written, as_json=as_json) == [meant]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("13 Nov", "not a time"),
        ("Nov 2026", "not a time"),
        ("10:05", "not a time"),
        ("31 Nov 2026", "not a time"),
        ("20261341", "not a time"),
        ("13 Nov 2026 IST", "not a time"),
        ("2026-11-13 10:05 IST", "zone.*offset"),
        ("2026-11-13 10:05 Mars/Olympus", "zone.*offset"),
        ("2026-11-13 10:05 +9900", "zone.*offset"),
        ("46339.5", "spreadsheet's number for a day"),
        ("13/11/26", "year could be first or last"),
    ],
)
def test_a_time_that_is_incomplete_or_unclear_is_refused(written, message):
    with pytest.raises(Invalid, match=f"Line 2.*{message}"):
        times(written)


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(("proof", "month"), [("13/11/2026", 12), ("11/13/2026 10:00 -0800", 2)])
def test_one_date_settles_the_order_of_all(proof, month, as_json):
    unclear = ["02/12/2026"] * 2000  # more than is read at once
    assert {t.month for t in times(proof, *unclear, as_json=as_json)[1:]} == {month}
    found = times(*unclear, proof, as_json=as_json)
    assert [t.month for t in found] == [month] * 2000 + [11]


def test_the_order_of_dates_is_said_and_may_not_change():
    text = "created_at,arm,reward\n02/12/2026,a,1\n13/11/2026,a,1\n"
    assert "day first, as in '13/11/2026' on line 3" in notes_on(text)
    with pytest.raises(Invalid, match=r"Line 4.*month first, unlike '13/11/2026' on line 3"):
        records(text + "11/14/2026,a,1\n")
    assert times("13/11/26", date_order="dmy") == [MIDNIGHT]


@pytest.mark.parametrize("null", ["NULL", "null", "\\N", "NaN", "<NA>", "#N/A"])
def test_null_is_no_value_in_any_column(null):
    header = "arm,reward,decision_id,created_at,user,held,context,device,age,zip\n"
    text = header + "a,1,d,2026-11-13,u,true,{},phone,31,10115\na" + f",{null}" * 9 + "\n"
    options = {"unit": "user", "holdout": "held", "text": ["zip"]}
    _, row = records(text, **options)
    assert (row.reward, row.decision_id, row.created_at, row.unit) == (None,) * 4
    assert (row.holdout, row.context) == (False, {})
    assert "no value, in: reward, device, age" in notes_on(text, **options)


def test_words_that_may_be_categories_stay():
    (record,) = records("arm,reward,region,plan\nnull,1,NA,none\n")
    assert (record.arm, record.context) == ("null", {"region": "NA", "plan": "none"})
    with pytest.raises(Invalid, match="arm is missing"):
        records("arm,reward\nNULL,1\n")


@pytest.mark.parametrize(
    "ids",
    [
        ["1234567890.1699999999", "987654321.1699999990", "4321.1699999000"],
        ["1541815603606036481", "1541815603606036482"],
    ],
)
def test_a_number_too_long_to_hold_is_text(ids):
    text = "arm,reward,who\n" + "".join(f"a,1,{value}\n" for value in ids * 100)
    assert [record.context["who"] for record in records(text)] == ids * 100
    assert "'who' has too many digits" in notes_on(text)


@pytest.mark.parametrize(
    "value", ["0.33333333333333333333", "1234567.500000000000", "1234567.8912345678"]
)
def test_a_number_with_many_decimals_is_a_number(value):
    assert records(f"arm,reward,x\na,1,{value}\n")[0].context == {"x": float(value)}


def test_whole_numbers_that_pandas_made_floats_are_ids():
    table = "visitor,held,arm,reward,decision_id,shop\n101.0,True,1.0,0,7.0,\n,False,2.0,1,,55.0\n"
    objects = lines(
        {"visitor": 101.0, "held": True, "arm": 1.0, "reward": 0, "decision_id": 7.0},
        {"visitor": None, "held": False, "arm": 2.0, "reward": 1, "shop": 55.0},
    )
    for content in (table, objects):
        found = records(content, unit="visitor", holdout="held", text=["shop"])
        assert [(r.arm, r.unit, r.decision_id, r.holdout, r.context) for r in found] == [
            ("1", "101", "7", True, {}),
            ("2", None, None, False, {"shop": "55"}),
        ]
    assert "'arm' was read as whole numbers, so 1.0 is 1" in notes_on(table)


def test_versions_and_prices_keep_their_spelling():
    assert [r.arm for r in records("arm,reward\n1.0,1\n1.5,0\n")] == ["1.0", "1.5"]
    assert [r.arm for r in records("arm,reward\n10.00,1\n20.00,0\n")] == ["10.00", "20.00"]
    (record,) = records("arm,reward,app\n1.0,1,2.0\n", text=["arm", "app"])
    assert (record.arm, record.context) == ("1.0", {"app": "2.0"})


def test_an_id_that_a_spreadsheet_rounded_is_refused():
    with pytest.raises(Invalid, match=r"Line 2.*lost its digits"):
        records("arm,reward,user\na,1,1.23457E+15\n", unit="user")
