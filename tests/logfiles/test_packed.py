"""Workbooks, Parquet and zip archives."""

import gzip
import io
import sys
import tracemalloc
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from polyarm.client import InvalidRequestError
from polyarm.errors import Invalid, TooLarge
from polyarm.logfiles.writing import guard, unguard
from tests.logfiles.test_reading import CSV, EXPECTED, notes_on, read, records

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [
    ["arm", "reward", "created_at", "home_town", "price", "member"],
    ["café", 0.5, datetime(2025, 1, 31, 14, 5), "Zürich", 1200.25, True],
    ["tea", 1, datetime(2025, 2, 1), None, 3, False],
]


def workbook(rows=ROWS, change=None, **more_sheets):
    book = openpyxl.Workbook()
    sheets = [(book.active, rows), *((book.create_sheet(n), r) for n, r in more_sheets.items())]
    for sheet, content in sheets:
        for row in content:
            sheet.append(row)
    if change:
        change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(columns=None, **options):
    columns = columns or {name: values for name, *values in zip(*ROWS, strict=True)}
    pq.write_table(pa.table(columns), file := io.BytesIO(), **options)
    return file.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def parts(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def patched(old, new):
    found = parts(workbook())
    assert old in found[SHEET]
    return zipped(found | {SHEET: found[SHEET].replace(old, new)})


@pytest.mark.parametrize(
    "make",
    [
        workbook,
        parquet,
        lambda: workbook([["Report"], [], *([None, *row] for row in ROWS), []]),
        lambda: workbook([["About this file"]], data=ROWS),
        lambda: patched(b'ref="A1:F3"', b'ref="A1:A1"'),
        lambda: patched(b'ref="A1:F3"', b'ref="A1:XFD1048576"'),
        lambda: parquet(row_group_size=1, compression="zstd"),
        lambda: parquet(use_deprecated_int96_timestamps=True),
        lambda: zipped({"out/": "", "out/log.csv": CSV, "__MACOSX/out/._log.csv": "\0"}),
        lambda: zipped({"log.xlsx": workbook()}),
        lambda: zipped({"log.csv.gz": gzip.compress(CSV.encode())}),
        lambda: gzip.compress(parquet()),
    ],
)
def test_each_reads_as_the_same_table_in_csv_does(make):
    assert read(make()) == EXPECTED


def test_the_option_encoding_is_only_for_text():
    assert read(workbook(), encoding="cp1251") == read(parquet(), encoding="cp1251") == EXPECTED


@pytest.mark.parametrize("rate", [760 / 20_011, "0.038", "0,038", "3.8%"])
def test_a_workbooks_numbers_are_read_as_they_are_shown(rate):
    def style(book):
        book.active["C2"].number_format = "0.0%"
        book.active["D2"].number_format = "00000"
        book.active["E2"].number_format = '0.0"%"'

    rows = [
        ["arm", "visits", "reward", "zip", "share", "weight", "typed", "day"],
        [1.0, 20_011, rate, 1234, 3.5, 1.234, "12,5", date(2025, 1, 31)],
    ]
    (record,) = records(workbook(rows, style), count="visits")
    assert (record.arm, record.reward, record.stands_for) == ("1", 760, 20_011)
    context = {"zip": "01234", "share": 3.5, "weight": 1.234, "typed": 12.5, "day": "2025-01-31"}
    assert record.context == context
    assert {type(value) for value in record.context.values()} == {str, float}


def test_a_merged_cell_counts_for_each_of_its_rows():
    rows = [["arm", "reward", "shop"], ["a", 1, "north"], [None, 0, None], ["b", 1, None]]
    merged = workbook(rows, lambda book: [book.active.merge_cells(c) for c in ("A2:A3", "C2:C3")])
    north = {"shop": "north"}
    assert read(merged) == [("a", 1, None, north), ("a", 0, None, north), ("b", 1, None, {})]


def test_which_sheets_are_read():
    def hide(book):
        book["May"].sheet_state = "hidden"

    months = {
        "May": [["arm", "reward"], ["a", 1]],
        "June": [["Title"], ["arm", "reward"], ["b", 0]],
    }
    both = workbook([["Notes"]], **months)
    with pytest.raises(Invalid, match=r"'May', 'June' all have these columns.*option sheet"):
        records(both)
    assert [(r.arm, r.line) for r in records(both, sheet=["may", "J*"])] == [("a", 2), ("b", 3)]
    assert "Sheets read: June." in notes_on(workbook([["Notes"]], hide, **months))
    with pytest.raises(Invalid, match="No sheet matches 'July'; the sheets are 'Sheet', 'May'"):
        records(both, sheet=["July"])
    with pytest.raises(Invalid, match=r"In the sheet 'Sheet'.*no column 'arm'"):
        records(both, sheet=["*"])
    with pytest.raises(Invalid, match="different columns"):
        records(workbook(**months), sheet=["*"])


def test_a_formula_counts_by_its_result():
    assert read(patched(b"<v>0.5</v>", b"<f>1/2</f><v>0.5</v>")) == EXPECTED
    blank = b'<c r="D3" t="str"><f>""</f><v></v></c><c r="E3"'
    assert read(patched(b'<c r="E3"', blank)) == EXPECTED


def test_parquet_keeps_its_types():
    columns = {
        "arm": pa.array(["007"]).dictionary_encode(),
        "reward": pa.array([Decimal("19.90")]),
        "probability": pa.array([0.1], pa.float32()),
        "created_at": pa.array([1738332300_000000_123], pa.timestamp("ns", "Asia/Tokyo")),
        "user": [{"age": 30, "tags": ["a", "b"]}],
        "seen": pa.array([[("home", 2)]], pa.map_(pa.string(), pa.int64())),
        "context": ['{"plan": "NULL"}'],
        "code": [b"\xff\x01"],
        "gap": [float("nan")],
    }
    (record,) = records(parquet(columns))
    assert (record.arm, record.reward, record.probability) == ("007", 19.9, 0.1)
    assert record.created_at == EXPECTED[0][2]
    user = {"age": 30, "tags": ["a", "b"]}
    assert record.context == {"plan": "NULL", "user": user, "seen": {"home": 2}, "code": "ff01"}


def test_what_pandas_writes():
    frame = pd.DataFrame({"arm": [1, 2], "reward": [1, 0], "user": [101, None]}, index=[7, 3])
    frame.to_excel(book := io.BytesIO(), index=False)
    for content in (frame.to_parquet(), book.getvalue(), frame.to_csv(index=False)):
        found = [(r.arm, r.unit, r.context) for r in records(content, unit="user")]
        assert found == [("1", "101", {}), ("2", None, {})]
    assert "empty of decisions" in notes_on(frame[:0].to_parquet())


def with_a_false_schema():
    """Its first column claims to have no gaps. Arrow aborts on the statistics that disagree."""
    optional, required = (bytes([0x25, flag]) + b"\x18\x03arm" for flag in (2, 0))
    assert optional in parquet()
    return parquet().replace(optional, required)


def with_password():
    content = bytearray(zipped({"log.csv": CSV}))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook()[:-40], "workbook or zip archive is damaged"),
        (lambda: patched(b"</sheetData>", b""), "damaged"),
        (lambda: workbook([]), "workbook is empty"),
        (lambda: workbook([*ROWS, [], ["tea", "#DIV/0!"]]), "Line 5.*not a number"),
        (lambda: workbook([*ROWS, ["tea", "=1+1"]]), "B4.*never been calculated"),
        (lambda: workbook([*ROWS, ["Total", 1.5]]), "Line 4.*totals"),
        (lambda: workbook([*ROWS, [*ROWS[1], "note"]]), "Line 4.*Name the last columns"),
        (lambda: patched(b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'), "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0 and so on", r"\.xls workbook, or one with a password"),
        (lambda: zipped({"content.xml": "", "mimetype": ""}), "another kind"),
        (lambda: zipped({"a.csv": CSV, "b.csv": CSV}), "holds 2. 'a.csv' 'b.csv'"),
        (lambda: zipped({}), "holds 0"),
        (lambda: zipped({f"{k}{'x' * 60000}": "" for k in range(80)}), "must hold one file"),
        (lambda: zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "not packed with deflate"),
        (with_password, "password"),
        (with_a_false_schema, "Parquet file is damaged"),
        (lambda: parquet()[:-9], "Parquet file is damaged"),
        (lambda: parquet({"arm": ["a"] * 2, "reward": [1, float("inf")]}), "Line 2.*infinite"),
        (lambda: parquet({"arm": ["a", None], "reward": [1, 0]}), "Line 2.*arm is missing"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(make, message):
    with pytest.raises(Invalid, match=message):
        records(make())


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: zipped({"a.csv": "arm,reward\n" + "a,1\n" * 2**23}), 2**20),
        # A text is stored once, and is large only when each row has it.
        (lambda: parquet({"arm": pa.DictionaryArray.from_arrays([0] * 999, ["a" * 999])}), 2**19),
        (lambda: patched(b"<v>0.5</v>", b"<v>" + b"0" * 2**25 + b"</v>"), 2**30),
        (lambda: patched(b"</sheetData>", b"<row/>" * 2**21 + b"</sheetData>"), 2**30),
        (lambda: zipped(parts(workbook()) | {"xl/styles.xml": " " * 2**25}), 2**30),
        (lambda: parquet({"arm": ["a" * 2**25]}, compression="zstd"), 2**30),
    ],
)
def test_a_small_file_that_unpacks_to_too_much_is_refused_in_little_memory(make, limit):
    content = make()
    records(workbook())  # loads the library
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            records(content, limit=limit)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_workbook_that_has_grown_adds_only_its_new_rows(client):
    client.create_model("m")
    rows = [["arm", "reward"], *[["a", 1], ["b", 0]] * 60]
    assert client.import_decisions("m", workbook(rows)).imported == 120
    grown = client.import_decisions("m", workbook([*rows, ["c", 1]]))
    assert (grown.imported, grown.duplicates) == (1, 120)


def test_an_export_in_parquet_is_typed_and_gives_the_same_log(client, monkeypatch):
    monkeypatch.setattr("polyarm.logfiles.parquet._WRITTEN_BYTES", 1)
    for model in ("m", "copy"):
        client.create_model(model)
    assert (
        pq.read_table(io.BytesIO(b"".join(client.export_decisions("m", "parquet")))).num_rows == 0
    )
    ids = ["007", "=1+1", "1.0", "NULL", "'a", "{x", "\ufeffa"]
    for k, name in enumerate(ids):
        client.select("m", [name], context={"n": k, "zip": name}, decision_id=name, unit=name)
    for name in ids[:4]:
        client.reward("m", name, 0.1)
    client.import_decisions("m", b"arm,reward,n,sq\nb,30.5,100,99\n", count="n", squares="sq")

    def log(model):
        return [d.model_dump(exclude={"chances"}) for d in client.list_decisions(model).items]

    file = b"".join(client.export_decisions("m", "parquet"))
    frame = pd.read_parquet(io.BytesIO(file))
    assert sorted(frame.arm) == sorted([*ids, "b"]) and frame["count"].sum() == 107
    assert str(frame.created_at.dtype) == "datetime64[us, UTC]"
    client.import_decisions("copy", file)
    client.create_model("by-csv")
    client.import_decisions("by-csv", b"".join(client.export_decisions("m", "csv")))
    assert log("copy") == log("by-csv") == log("m")


@pytest.mark.parametrize("text", ["#N/A", "#DIV/0!", "#NAME?", "=1+1", "1.0"])
def test_csv_keeps_as_text_what_a_spreadsheet_would_not(text):
    assert guard(text) == f"'{text}" and unguard(guard(text)) == text


def test_without_the_extra_parquet_names_it(client, monkeypatch):
    client.create_model("m")
    file = parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InvalidRequestError, match=r"polyarm\[files\]"):
        client.import_decisions("m", file)
    with pytest.raises(InvalidRequestError, match=r"polyarm\[files\]"):
        list(client.export_decisions("m", "parquet"))
    assert client.import_decisions("m", workbook()).imported == 2
