import io
import json

import pytest

from polyarm.errors import Invalid
from polyarm.logfiles.packing import unpacked
from polyarm.logfiles.reading import Findings, read_records
from polyarm.wire.requests import ImportOptions

CSV = (
    "arm,reward,created_at,home_town,price,member\n"
    "café,0.5,2025-01-31T14:05:00Z,Zürich,1200.25,true\n"
    "tea,1,2025-02-01T00:00:00Z,,3,false\n"
)
ROWS = [
    {
        "arm": "café",
        "reward": 0.5,
        "created_at": "2025-01-31T14:05:00Z",
        "home_town": "Zürich",
        "price": 1200.25,
        "member": True,
    },
    {"arm": "tea", "reward": 1, "created_at": "2025-02-01T00:00:00Z", "price": 3, "member": False},
]
JSONL = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)
EXPECTED = [
    ("café", 0.5, 1738332300_000000, {"home_town": "Zürich", "price": 1200.25, "member": True}),
    ("tea", 1, 1738368000_000000, {"price": 3, "member": False}),
]


def records(content, dimension=None, findings=None, limit=2**30, **options):
    upload = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    with unpacked(upload, limit) as file:
        return list(read_records(file, ImportOptions(**options), dimension, findings or Findings()))


def notes_on(content, **options):
    records(content, findings=(findings := Findings()), **options)
    return " ".join(findings.notes)


def read(content, **options):
    return [(r.arm, r.reward, r.created_at, r.context) for r in records(content, **options)]


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\n"], ids=repr)
def test_encodings_and_line_endings(text, encoding, ending):
    assert read(text.replace("\n", ending).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "sep=;\n" + CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , "),
        CSV.replace("1200.25", '"1,200.25"'),
        CSV.replace("true", "TRUE").replace("\n", ",,\n") + ",,,,,,,\n",
        'Report of "March", final\n\n' + CSV,
        CSV.replace("arm,reward,created_at,home_town", "ARM, Reward,Created At,Home Town"),
        CSV.replace("\ntea", "\n" + CSV.splitlines()[0] + "\ntea"),
        CSV.replace("2025-01-31T14:05:00Z", "31.01.2025 14:05").replace(
            "2025-02-01T00:00:00Z", "1738368000"
        ),
        CSV.replace("2025-01-31T14:05:00Z", "2025/1/31 2:05 PM").replace(
            "T00:00:00Z", " 01:00+01:00"
        ),
        JSONL.replace('"arm"', '"Arm"').replace('"reward": 1', '"reward": "1"'),
    ],
)
def test_files_as_people_save_them(text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("arm;reward\na;1,250\n", "Line 2.*fraction or thousands.*decimal"),
        ("arm;reward\na;0,5\nb;0.5\n", "Line 2.*one decimal mark"),
        ("arm,reward\na,1\nb,0,5\n", "Line 3.*this row has 3"),
        ("arm,reward\na,5 stars\n", "Line 2.*not a number"),
        ("arm,reward,age\na,1,30\na,1,31\nb,0,old\n", "Line 4.*text=age"),
        ("arm,reward,created_at\na,1,01/02/2025\n", "Line 2.*date_order"),
        ("arm,reward,created_at\na,1,45000.5\n", "Line 2.*not a time"),
        ("arm,reward,probability\na,1,50\n", "Line 2.*between 0 and 1"),
        ("arm,reward\na,1e999\n", "Line 2.*finite"),
        ("arm,reward\n,1\n", "Line 2.*arm is missing"),
        ('arm,reward\n"a,1\nb,0\n', "Line 2.*quotes"),
        ("arm,reward\na,1\nTotal,1\n", "Line 3.*totals"),
        ("arm,Reward,reward\na,1,0\n", "two columns"),
        ("item,click\na,1\n", "no column 'arm'.*'item', 'click'"),
        ("arm,reward\nчай,1\n".encode("cp1251"), "Line 2.*encoding"),
        ("arm,reward\ncafé,1\n".encode() + b"caf\xe9,1\n", "Line 2.*encoding"),
        (b"PK\x03\x04...", "workbook"),
        (json.dumps(ROWS[0], indent=1), "one JSON object"),
        (JSONL + '{"arm": "a", "rew', "Line 3.*not valid JSON"),
        ('{"arm": "a", "reward": 1, "reward": 0}', "Line 1.*twice"),
        ('{"arm": "a", "reward": NaN}', "Line 1.*finite"),
        ('{"arm": "a", "click": 1}', "No line has the field 'reward'"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(content, message):
    with pytest.raises(Invalid, match=message):
        read(content)


def test_options_settle_what_is_unclear():
    text = "Item;Click;When;zip;note 1;note 2\nчай;1,250;01/02/2025;10115;x;y\n".encode("cp1251")
    names = {
        "arm": "item",
        "reward": "click",
        "created_at": "when",
        "drop": ["note*"],
        "text": ["zip"],
    }
    found = read(text, **names, encoding="cp1251", decimal="comma", date_order="dmy")
    assert found == [("чай", 1.25, 1738368000_000000, {"zip": "10115"})]


def test_context_keeps_its_spelling_and_its_codes():
    (record,) = records("arm,reward,deviceType,zip,status\n007,,phone,01234,gold\n")
    assert (record.arm, record.reward) == ("007", None)
    assert record.context == {"deviceType": "phone", "zip": "01234", "status": "gold"}


def test_numbered_columns_are_the_features_of_a_numeric_model():
    assert records("x10,arm,reward,x2\n1,a,0,2\n", dimension=2)[0].features == [[2, 1]]
    with pytest.raises(Invalid, match="dimension is 3"):
        records("arm,reward,x1\na,0,2\n", dimension=3)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (b"arm,reward\n", "empty"),
        ("arm,reward\ncafé,1\n".encode("cp1252"), "cp1252"),
        (b"arm,reward\na,n/a\n", "no reward"),
        (b'{"arm": "a", "reward": 1, "price": "1.5"}', "categories, in: price"),
    ],
)
def test_what_was_assumed_is_said(content, note):
    assert note in notes_on(content)
