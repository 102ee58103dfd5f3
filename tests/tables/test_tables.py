import doctest
import io
import zipfile
from datetime import UTC, datetime
from importlib import import_module

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bpbench import InputError
from bpbench.tables import decoding, read_table
from saved_tables import PREAMBLE, SAVED, as_text, as_workbook, damaged

COLUMNS = {"subject": ["id"], "sbp": ["sys"], "time": []}
ROWS = [
    ["id", "sys", "time", "note"],
    ["007", "120.5", "2024-03-25 23:59:30", "a, b"],
    ["7", "", "2024-03-26 00:00:00", ""],
    ["NA", "98", "2024-03-26 13:05:00", ""],
    ["Müller", "NA", "", "x"],
]


def stamp(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def column(*cells, header="x", delimiter="\t"):
    rows = [["n", header], *(["1", cell] for cell in cells)]
    return read_table(as_text(rows, delimiter).encode(), {"x": [header.split(" (")[0]]}, name="t.csv")


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(way):
    table = read_table(SAVED[way](ROWS), COLUMNS, ["sbp"])
    assert list(table.text("subject")) == ["007", "7", "NA", "Müller"]
    assert_array_equal(table.pressures("sbp"), [120.5, np.nan, 98, np.nan])
    assert_array_equal(table.times("time").seconds, [*(stamp(row[2]) for row in ROWS[1:4]), np.nan])
    assert [name.lower() for name in table.unused] == ["note"]


def test_a_frame_reads_like_a_file():
    frame = pd.DataFrame(
        {"ID": [7.0, 8.0], "SYS": [1 / 3 + 120, None], "time": pd.to_datetime(["2024-03-25 10:00", None])}
    )
    table = read_table(frame.set_index("ID"), COLUMNS)
    assert list(table.text("subject")) == ["7", "8"]
    assert_array_equal(table.numbers("sbp"), frame["SYS"])
    assert table.times("time").seconds[0] == stamp("2024-03-25 10:00")
    assert list(read_table(pd.DataFrame({"id": [1, "a", None]}), COLUMNS).text("subject")) == ["1", "a", ""]


def test_a_stray_byte_does_not_garble_the_rest():
    table = read_table("id,sys,note\nJürgen Böß,120,café\n".encode() + b"Zo\xeb,99,", COLUMNS)
    assert list(table.text("subject")) == ["Jürgen Böß", "Zoë"]


def test_a_last_row_called_mean_is_data_if_others_are():
    assert len(read_table(b"id,sys\nforest,120\nmean,121\nmean,122", COLUMNS)) == 3


def test_other_scripts_survive_a_legacy_code_page():
    names = ["Иванова Мария", "Петров Сергей", "Кузнецова Ольга"]
    table = read_table("\n".join(["id,sys", *(f"{name},120" for name in names)]).encode("cp1251"), COLUMNS)
    assert list(table.text("subject")) == names
    assert "cp1251" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234", "2"], ",", [1.234, 2]),
        (["1,234", "2"], ";", [1.234, 2]),
        (["1.234", "0.500"], ";", [1.234, 0.5]),
        (["1.234,5", "7"], ";", [1234.5, 7]),
        (["1,234.5", "1,000"], ",", [1234.5, 1000]),
        (["1.234.567", "1.000"], ";", [1234567, 1000]),
        (["1 234,5", "1'000"], ";", [1234.5, 1000]),
        (["\u22125", "+1,5E2", "#N/A", "null", "-"], ";", [-5, 150, np.nan, np.nan, np.nan]),
    ],
)
def test_numbers(cells, delimiter, expected):
    assert_array_equal(column(*cells, delimiter=delimiter).numbers("x"), expected)


@pytest.mark.parametrize(
    ("cells", "delimiter", "message"),
    [
        (["987", "1.234"], ";", r"line 3, column 'x': '1.234' is ambiguous"),
        (["987", "1,234"], ",", r"line 3, column 'x': '1,234' is ambiguous"),
        (["2,5", "1.234"], ";", "ambiguous"),
        (["1", "12O"], ",", r"line 3, column 'x': '12O' is not a number"),
        (["inf"], ",", "not a finite number"),
        (["Zebulon Quixote"], ",", "the text is not a number"),
    ],
)
def test_numbers_that_need_a_message(cells, delimiter, message):
    with pytest.raises(InputError, match=message):
        column(*cells, delimiter=delimiter).numbers("x")


def test_pressures_in_kilopascals_are_refused():
    for table in (column("16.0", "17.3"), column("50", header="x (kPa)")):
        with pytest.raises(InputError, match=r"line 2.*kPa.*7\.50062"):
            table.pressures("x")
    assert list(column("120,125", "0", "80 mmHg").pressures("x")) == [120.125, 0, 80]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25T22:10:00", "2024/3/25 22:10", "25.03.24 22:10:00,000", "25/03/2024, 22:10"),
        *("3/25/2024 10:10 PM", "25-Mar-2024 22:10:00", "March 25, 2024 10:10 p.m.", "25. März 2024 22:10"),
        *("20240325 22:10", "45376.92361111111", "1711404600", "1711404600000", "2024-03-25T23:10:00+01:00"),
    ],
)
def test_spellings_of_one_time(cell):
    assert_allclose(column(cell).times("x").seconds, stamp("2024-03-25 22:10"), rtol=0, atol=1e-3)


def test_kinds_of_time():
    times = column("12:00:01 AM", "1:02:03,5", "01:23:53_230").times("x")
    assert (times.kind, list(times.seconds)) == ("time-of-day", [1, 3723.5, 5033.23])
    times = column("0", "1500", header="x (ms)").times("x")
    assert (times.kind, list(times.seconds)) == ("elapsed", [0, 1.5])
    times = column("2024-03-25T10:00-05:30").times("x")
    assert (times.kind, times.utc_offset_s) == ("utc", -19800)
    for text in (b"day,x\n25.03.2024,6:00", b"day,x\n45376,0.25", b"day,x\n20240325,06:00"):
        table = read_table(text, {"day": [], "x": []})
        assert table.times("x", date="day").seconds[0] == stamp("2024-03-25 06:00")


def test_day_and_month_are_never_guessed():
    table = column("01/02/2024 10:00")
    with pytest.raises(InputError, match=r"line 2.*day or the month.*dmy or mdy"):
        table.times("x")
    assert table.times("x", date_order="mdy").seconds[0] == stamp("2024-01-02 10:00")
    assert table.times("x", near=stamp("2024-01-31 22:00")).seconds[0] == stamp("2024-02-01 10:00")
    assert column("01/02/2024", "13/02/2024").times("x").seconds[0] == stamp("2024-02-01")
    assert column("01/02/2024", "02/02/2024").times("x", near=np.nan).seconds[0] == stamp("2024-02-01")
    for cells in (["13/02/2024", "02/13/2024"], ["2024-02-30 10:00"], ["2024-01-01 10:00", "10:05"]):
        with pytest.raises(InputError, match="line"):
            column(*cells).times("x")


def test_rows_may_outgrow_the_header_only_by_a_remark():
    assert list(read_table(b"id,sys,note\n1,120,low, then high\n2,99", COLUMNS).numbers("sbp")) == [120, 99]
    slipped = b"id,sys,note\n1,120,5,fine\n"
    with pytest.raises(InputError, match="line 2: 4 cells under a header of 3"):
        read_table(slipped, COLUMNS)
    assert len(read_table(slipped, COLUMNS, ragged=True)) == 1


def test_lines_are_counted_through_blank_rows_and_long_remarks():
    table = read_table(b'title\nid,note,sys\n\n1,"two\nlines",120\n2,,x\n', COLUMNS, name="t.csv")
    assert table.where(1, "sbp") == "t.csv, line 6, column 'sys'"


@pytest.mark.parametrize(
    "text", [b'id,sys,note\n1,120,"a\n2,121,b\n3,122,c\n', b'id,sys,note\n1,120,"a\n2,121,b']
)
def test_an_open_quote_does_not_swallow_rows(text):
    with pytest.raises(InputError, match="line 2: a quotation mark"):
        read_table(text, COLUMNS)


def test_headers():
    table = read_table(b"NBP (Sys),NBP (Dia),SBP_mmHg\n1,2,3", {"a": ["NBP (Dia)"], "sbp": []})
    assert (table.numbers("a")[0], table.numbers("sbp")[0], table.units["sbp"]) == (2, 3, "mmHg")
    with pytest.raises(InputError, match="columns 2 and 3 are each called 'sbp'"):
        read_table(b"id,sys,SYS\n1,2,3", COLUMNS)
    with pytest.raises(InputError, match="'subjetc' a typo"):
        read_table(b"subjetc,sys\n1,2", COLUMNS, ["subject"])


def test_messages_do_not_quote_the_preamble():
    text = as_text([["ID", "Zebulon Quixote", "17.11.1931"], *PREAMBLE, ["a", "b"], ["1", "2"]])
    with pytest.raises(InputError, match="no column 'sbp'") as raised:
        read_table(text.encode(), COLUMNS, ["sbp"])
    assert "Quixote" not in str(raised.value) and "1931" not in str(raised.value)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit for a table is 2 GiB"):
        read_table(tmp_path / "huge.csv", COLUMNS)

    book, stray = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(stray)
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read_table(stray.getvalue(), COLUMNS)

    monkeypatch.setattr(decoding, "MAX_WORKBOOK_BYTES", 2**20)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to 2 MiB"):
        read_table(packed.getvalue(), COLUMNS)


@pytest.mark.parametrize(
    "data",
    [as_text(ROWS).encode(), SAVED["german"](ROWS), SAVED["utf-16 with tabs"](ROWS), as_workbook(ROWS)],
    ids=["plain", "german", "utf-16", "workbook"],
)
@given(choices=st.data())
def test_damage_gives_a_table_or_a_message(data, choices):
    try:
        table = read_table(choices.draw(damaged(data)), COLUMNS, list(COLUMNS), name="t.csv")
        lengths = {len(table.text("subject")), len(table.times("time").seconds), len(table.pressures("sbp"))}
    except InputError as error:
        assert str(error).startswith("t.csv")
    else:
        assert lengths == {len(table)}


@pytest.mark.parametrize("between_names", [" ", ",", ", ", "\t"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", "  "])
@pytest.mark.parametrize("comments", ["# ", "#", "% "])
def test_a_header_from_savetxt_names_the_right_columns(between_names, delimiter, comments):
    file = io.BytesIO()
    header = "sys of each id\n" + between_names.join(["id", "sys (mmHg)", "pulse"])
    np.savetxt(file, [[1, 120.5, 60], [2, 131, 70]], delimiter=delimiter, header=header, comments=comments)
    table = read_table(file.getvalue(), COLUMNS, ["subject", "sbp"])
    assert (list(table.numbers("subject")), list(table.pressures("sbp"))) == ([1, 2], [120.5, 131])


@pytest.mark.parametrize(
    "text",
    [
        b"# id sys\n1 7 120\n2 8 131",
        b"# the sys of each id\nsys\n120\n131",
        b"The sys of each id\nsys\n120\n131",
        b"# sys, left arm\nn,sys\n1,120\n2,131",
        b"# n sys\n1,5 120\n2,5 131",
        b"sys,sys (left)\n120,1\n131,2",
        b"n,sys,,\n1,120\n2,131",
    ],
)
def test_comments_and_titles_are_told_from_the_header(text):
    assert list(read_table(text, COLUMNS, ["sbp"]).numbers("sbp")) == [120, 131]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            b"n,id,sys,dia\n7,120,80\n8,131,85",
            r"line 2: every row has fewer cells than the header \(3, not 4\)",
        ),
        (b"person id sys dia\n7 120 80\n8 131 85", "every row has fewer"),
        (b"# n id sys dia pulse\n7 120 80\n8 131 85", "every row has fewer"),
        (b"id sys dia\n7 120 80\n8  85 \n9 125 81", "line 3: the row has fewer"),
    ],
)
def test_narrow_rows_are_never_padded_silently(text, message):
    with pytest.raises(InputError, match=message):
        read_table(text, COLUMNS)
    assert "read as empty" in read_table(text, COLUMNS, short_rows=True).notes[0]


def test_rows_may_leave_out_a_last_remark():
    table = read_table(b"id,sys,Comment\n7,120\n8,131", COLUMNS)
    assert list(table.numbers("sbp")) == [120, 131] and "read as empty" in table.notes[0]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (b"9" * 3_000_000, "line 3: the line is too long. The limits are 1 MiB"),
        (b"9" * 200_000 + b",", "line 3: a cell is longer than the limit of 131,072 characters. Shorten"),
        (b'"' + b"9\n" * 200_000, "line 3: a cell is longer .* quotation mark"),
    ],
    ids=["line", "cell", "quote"],
)
def test_a_huge_cell_is_refused_by_its_size(cell, message):
    with pytest.raises(InputError, match=message):
        read_table(b"id,sys\n1,120\n2," + cell + b"\n3,121\n", COLUMNS)


def test_another_format_is_named():
    file = io.BytesIO()
    np.save(file, np.arange(100.0))
    with pytest.raises(InputError, match="is a NumPy array, not a table"):
        read_table(file.getvalue(), COLUMNS)
    assert len(read_table(b"MATLAB export\nid,sys\n1,120", COLUMNS)) == 1


@pytest.mark.parametrize("module", ["", ".decoding", ".header", ".read", ".table", ".times"])
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(import_module(f"bpbench.tables{module}"))
    assert attempted and not failed
