"""JSON arrays, Vowpal Wabbit's text and DSJSON, and cells that are not plain numbers."""

import json

import pytest

from polyarm.errors import Invalid
from polyarm.logfiles import decoding
from tests.logfiles.test_reading import EXPECTED, ROWS, notes_on, read, records

BLOCKS = """shared |user device=phone age:31 member
|action id=plain
0:-1:0.25 |action id=sale discount:0.2

shared |user:2 device:laptop age:10
0:0:0.5 |action id=plain
|action id=sale discount:0.2
"""


def event(chosen, **more):
    actions = [
        {"_tag": name, "i": {"constant": 1, "id": name}, "j": [{"hot": hot}, {"size": 2}]}
        for name, hot in [("tea", True), ("juice", False)]
    ]
    return {
        "_label_cost": -0.5,
        "_label_probability": 0.8,
        "_label_Action": chosen + 1,
        "_labelIndex": chosen,
        "Timestamp": "2025-01-31T14:05:00.0000000Z",
        "EventId": f"e{chosen}",
        "a": [chosen + 1, 2 - chosen],
        "c": {"FromUrl": [{"device": "phone"}, {"user": {"age": 30}}], "_multi": actions},
        "p": [0.8, 0.2],
    } | more


def lines(*objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("block", [7, 2**20])
def test_a_json_array(indent, encoding, block, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK", block)
    text = json.dumps(ROWS, indent=indent, ensure_ascii=False).replace("\n", "\r\n")
    assert read(text.encode(encoding)) == EXPECTED
    assert [record.line for record in records(text)] == ([2, 10] if indent else [1, 1])


def test_vowpal_wabbit_blocks():
    first, second = records(BLOCKS)
    assert (first.arm, first.reward, first.probability) == ("sale", 1, 0.25)
    assert (first.arms, first.features) == (["plain", "sale"], [{}, {"discount": 0.2}])
    assert first.context == {"device": "phone", "age": 31, "member": True}
    assert (second.arm, second.reward, second.context) == (
        "plain",
        0,
        {"device": "laptop", "age": 20},
    )
    assert records(BLOCKS, drop=["age", "disc*"])[1][3:6] == ([{}, {}], True, {"device": "laptop"})


@pytest.mark.parametrize(
    ("text", "arms"),
    [
        ("|a article=news\n0:1:0.5 |a article=music\n", ["news", "music"]),
        ("'news | x:1\n0:1:0.5 music| x:2\n", ["news", "music"]),
        ("| news\n0:1:0.5 | music\n", ["news", "music"]),
        ("| x:1 y:1\n0:1:0.5 | x:2 y:1\n", ["1", "2"]),
        ("1 2:1:0.5 3 | x:1\n", ["1", "2", "3"]),
    ],
)
def test_what_names_an_arm(text, arms):
    (record,) = records(text)
    assert (record.arms, record.arm, record.reward) == (arms, arms[1], -1)


def test_vowpal_wabbit_single_lines():
    text = "1:2:0.4 | a c\n3:-0.5:0.2 | b:2\n| a\n"
    assert read(text) == [("1", -2, None, {"a": True, "c": True}), ("3", 0.5, None, {"b": 2})]
    assert "left out: 1" in notes_on(text)


def test_dsjson():
    dangling = {"RewardValue": 1, "EventId": "old"}
    text = lines(dangling, event(1), event(0, _skipLearn=True), event(0, _label_cost=0))
    first, second = records(text)
    assert (first.arm, first.reward, first.probability, first.decision_id) == (
        "juice",
        0.5,
        0.8,
        "e1",
    )
    assert (first.created_at, first.context) == (
        EXPECTED[0][2],
        {"device": "phone", "user": {"age": 30}},
    )
    assert first.features == [{"hot": True, "size": 2}, {"hot": False, "size": 2}]
    assert (second.arm, str(second.reward)) == ("tea", "0.0")
    assert "(_skipLearn) were left out: 1" in notes_on(text) and "no event" in notes_on(text)
    assert records(json.dumps([event(1)], indent=1))[0][1:] == first[1:]
    assert records(lines(event(1.0)))[0].arm == "juice"


@pytest.mark.parametrize(
    ("cells", "rewards"),
    [
        (["yes", "No", "Y"], [1, 0, 1]),
        (["t", "f"], [1, 0]),
        (["$12.50", "$0.00", "$1,250.00", "-$3", "($4.00)", "7"], [12.5, 0, 1250, -3, -4, 7]),
        (["12,50 €", "1.250,00 €"], [12.5, 1250]),
        (["3%", "0.7 %", "0"], [0.03, 0.007, 0]),
    ],
)
def test_answers_money_and_percentages(cells, rewards):
    text = "arm,reward\n" + "".join(f'a,"{cell}"\n' for cell in cells)
    assert [record.reward for record in records(text)] == rewards


def test_in_the_context_yes_is_a_category_and_money_a_number():
    assert read("arm,reward,member,cart\na,1,yes,$5\n")[0][3] == {"member": "yes", "cart": 5}
    quoted = lines(*({"arm": "a", "reward": cell} for cell in ["yes", "$1,250.50", "3%"]))
    assert [record.reward for record in records(quoted)] == [1, 1250.5, 0.03]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (" \r\n", "empty"),
        ("|a id=news\n0:1:0.5 |a id=music\n|\n", "Line 3.*no features"),
        ("arm,reward\na,5%\nb,3\n", "Line 3.*different units"),
        ("arm,reward\na,$5\nb,€3\n", "Line 3.*different units"),
        ('arm,reward\na,"$1,250"\n', "Line 2.*fraction or thousands"),
        (json.dumps(ROWS)[:-1], "should have ',' or ']'.*end of the file"),
        (json.dumps(ROWS, indent=1)[:-20], "Line 10.*cut short"),
        (json.dumps(ROWS) * 2, "more follows"),
        ('[{"arm": "a", "reward": 1}, 5]', "should have an object"),
        ('[{"arm": "a", "reward": 1, "reward": 0}]', "twice"),
        (BLOCKS.replace("\n\nshared |user:2 device:laptop age:10", ""), "Line 4.*second label"),
        (BLOCKS.replace("0:-1:0.25", "0:-1"), "Line 3.*action:cost:probability"),
        (BLOCKS.replace("0.25", "25"), "between 0 and 1"),
        (BLOCKS.replace("\n", "\n\n"), "Line 1.*no arm follows"),
        (
            BLOCKS.replace("0.5 |action id=plain\n", "0.5 |action id=plain\n \n"),
            "Line 8.*empty line",
        ),
        (BLOCKS.replace("shared |user:2", "SHARED |user:2"), "Line 5.*not one label"),
        (BLOCKS + "---|---\n", "Line 8.*not one label"),
        ("ccb shared | a\nccb action | b\n", "not supported"),
        (lines(event(0, _labelIndex=2)), "Line 1.*_labelIndex"),
        (lines(event(0, _outcomes=[])), "multi-slot"),
    ],
)
def test_what_is_unclear_is_refused(content, message):
    with pytest.raises(Invalid, match=message):
        records(content)


def test_a_count_may_have_thousands_marked():
    (record,) = records('arm,reward,shown\na,"1,250","50,000"\n', count="shown")
    assert (record.reward, record.stands_for) == (1250, 50_000)


def test_a_count_with_a_point_is_read_only_once_that_is_settled():
    with pytest.raises(Invalid, match=r"Line 2.*'20\.000'.*fraction or thousands"):
        records("arm,reward,shown\na,12,20.000\n", count="shown")
    (told,) = records("arm,reward,shown\na,12,20.000\n", count="shown", decimal="comma")
    (shown,) = records("arm,reward,shown\na,12.5,20.000\n", count="shown")
    assert (told.stands_for, shown.stands_for) == (20_000, 20)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,1,2.5", "whole number"),
        ("a,1,", "count is missing"),
        ("a,,5", "total"),
        ("a,1,0", "has a reward"),
    ],
)
def test_a_count_that_makes_no_sense_is_refused(row, message):
    with pytest.raises(Invalid, match=f"Line 2.*{message}"):
        records(f"arm,reward,shown\n{row}\n", count="shown")


@pytest.mark.parametrize(
    ("column", "values", "option"),
    [
        ("ts", [1796083200, 1796083260], "created_at=ts"),
        ("when", [1796083200000, 1796083260000], "created_at=when"),
        ("day", ["2026-01-01", "2026-01-02"], "created_at=day"),
        ("user_id", [10231, 88412], "text=user_id"),
        ("accountId", [7, 9], "text=accountId"),
        ("Unnamed: 0", [0, 1], "drop=Unnamed: 0"),
        ("propensity", [0.33, 0.33], "probability=propensity"),
        ("impressions", [1000, 500], "count=impressions"),
        ("paid", [10231, 88412], None),
        ("hour", [0, 1], None),
        ("price", [0.33, 0.5], None),
    ],
)
def test_context_that_looks_like_something_else_gets_a_note(column, values, option):
    table = f"arm,reward,{column}\n" + "".join(f"a,1,{value}\n" for value in values)
    for text in (table, lines(*({"arm": "a", "reward": 1, column: value} for value in values))):
        assert option in notes_on(text) if option else "looks like" not in notes_on(text)


def test_camel_case_keeps_its_spelling_and_any_rename_is_said():
    assert read("arm,Reward,Device,userTier\na,1,x,y\n")[0][3] == {"Device": "x", "userTier": "y"}
    restyled = "Arm,Reward,Home Town,userTier\na,1,x,y\n"
    assert read(restyled)[0][3] == {"home_town": "x", "userTier": "y"}
    assert "'Home Town' as 'home_town'." in notes_on(restyled)


def test_a_quoted_number_inside_the_context_gets_the_note_too():
    text = lines({"arm": "a", "reward": 1, "context": {"cart": {"total": "1250.5"}}})
    assert "categories, in: cart.total" in notes_on(text)


def test_values_with_no_name_are_numbered_in_each_namespace():
    first, second, third = records("1:0:0.5 |f :1 :2\n2:1:0.5 |f :2 x :1\n1:0:1 |f :3 |g:2 :4\n")
    assert (first.context, second.context) == ({"0": 1, "1": 2}, {"0": 2, "x": True, "1": 1})
    assert third.context == {"f.0": 3, "g.0": 8}


def test_blocks_need_not_all_have_a_shared_line_or_a_label():
    text = "shared | s\n0:1:0.5 | a b\n | c d\n\n | a b\n0:0:0.5 | c d\n\n | a b\n | c d\n\n"
    assert read(text) == [("1", -1, None, {"s": True}), ("2", 0, None, {})]
    assert "left out: 1" in notes_on(text)
    with pytest.raises(Invalid, match=r"Line 4.*block before has no label.*empty line"):
        records(BLOCKS.replace("plain\n0:-1", "plain\n\n0:-1"))


def test_among_several_costs_the_one_with_a_probability_was_chosen():
    text = "1:5:0.9 2:6 3:7 | x\n1:5 2:6:0.4 3:7 | y\n"
    found = [(r.arm, r.reward, r.probability, r.arms) for r in records(text)]
    assert found == [("1", -5, 0.9, ["1", "2", "3"]), ("2", -6, 0.4, ["1", "2", "3"])]
    assert "costs of others were left out: 2" in notes_on(text)
    with pytest.raises(Invalid, match=r"Line 1.*has no probability"):
        records("1:5 2:6 | x\n")
    with pytest.raises(Invalid, match=r"Line 1.*several actions a probability"):
        records("1:5:0.5 2:6:0.5 | x\n")


def test_dsjson_text_is_a_feature_and_other_underscored_names_get_a_note():
    actions = [{"_text": "red shoes"}, {"about": {"_text": "blue hat", "_source": "feed"}}]
    text = lines(event(0, c={"_text": "warm feet", "_multi": actions}))
    (record,) = records(text)
    assert record.context == {"_text": "warm feet"}
    assert record.features == [{"_text": "red shoes"}, {"_text": "blue hat"}]
    assert "not features: _source." in notes_on(text)
