"""The same records, saved in the many ways that people save them."""

import bz2
import csv
import gzip
import io
import lzma
import re
import unicodedata
from datetime import date

import pandas as pd
import pytest

from survpipe import InputError, load
from survpipe.records import limits
from survpipe.records.formats import delimited
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings

SAMPLES = {
    "numbers": (
        [
            ["hours", "status", "units", "batch"],
            [1250.5, 1, 2, "Müller"],
            [310.25, 0, 1, "Zoë, Inc."],
            [12000.0, 1, 3, "Müller"],
            [0.5, 0, 1, "Zoë, Inc."],
        ],
        {"columns": {"time": "hours", "status": "status", "count": "units", "group": "batch"}},
        ([1250.5, 310.25, 12000, 0.5], ["Müller", "Zoë, Inc."] * 2),
    ),
    "dates": (
        [
            ["start", "end", "dead", "arm"],
            [date(2021, 3, 2), date(2021, 9, 4), 1, "placebo"],
            [date(2021, 1, 5), date(2021, 8, 1), 0, "active"],
            [date(2021, 4, 11), date(2021, 10, 25), 1, "placebo"],
            [date(2020, 2, 19), date(2020, 3, 1), 0, "active"],
        ],
        {"columns": {"start_date": "start", "end_date": "end", "status": "dead", "group": "arm"}},
        ([186, 208, 197, 11], ["placebo", "active"] * 2),
    ),
    "words": (
        [
            ["site", "follow up", "outcome"],
            ["Nord; Süd", 12, "died"],
            ['The "Old" Mill', 30, "alive"],
            ["Nord; Süd", 7, "died"],
            ['The "Old" Mill', 45, "lost"],
        ],
        {"columns": {"time": "follow up", "status": "outcome", "group": "site"}, "event_values": ["died"]},
        ([12, 30, 7, 45], ["Nord; Süd", 'The "Old" Mill'] * 2),
    ),
}


def saved(rows, separator=",", end="\n", encoding="utf-8", above="", below="", **how):
    spell = {float: how.get("number", repr), date: lambda day: day.strftime(how.get("dates", "%Y-%m-%d"))}
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n", quoting=how.get("quoting", 0))
    writer.writerow(map(how.get("names", str), rows[0]))
    writer.writerows([spell.get(type(cell), str)(cell) for cell in row] for row in rows[1:])
    text = above + how.get("edit", str)(stream.getvalue()) + below
    return how.get("pack", bytes)(text.replace("\n", end).encode(encoding))


VARIANTS = {
    "plain": {},
    "semicolons": {"separator": ";"},
    "tabs": {"separator": "\t"},
    "bars": {"separator": "|"},
    "spaces": {"separator": " "},
    "windows": {"end": "\r\n", "encoding": "cp1252"},
    "old mac": {"end": "\r"},
    "excel utf-8": {"encoding": "utf-8-sig"},
    "excel unicode text": {"encoding": "utf-16", "separator": "\t", "end": "\r\n"},
    "utf-16 without a mark": {"encoding": "utf-16-be"},
    "utf-32": {"encoding": "utf-32"},
    "sep line": {"separator": ";", "above": "sep=;\n"},
    "title": {"above": "Study 12, final data\n\n"},
    "title as wide as the table": {"above": "Study 12, site A, final data, all arms\n"},
    "padded title": {"above": "Study 12;;;\n;;;\n", "separator": ";"},
    "export details": {"above": "Exported,2024-01-31\nBy,Ann Lee\nRows,4\n"},
    "comments": {"above": "# made by a script, version 2, on a Monday, at noon\n", "below": "# the end\n"},
    "two rows of names": {"above": "Follow-up,,Result\n"},
    "blank rows": {"edit": lambda text: text.replace("\n", "\n\n  \n"), "below": ",,\n"},
    "no last line end": {"edit": str.rstrip},
    "trailing separators": {"edit": lambda text: text.replace("\n", ",\n")},
    "spaces after separators": {"separator": "|", "edit": lambda text: text.replace("|", "| ")},
    "all quoted": {"quoting": csv.QUOTE_ALL},
    "capital names": {"names": lambda name: f" {name.upper().replace(' ', '_')} "},
    "capital words": {"edit": lambda text: text.replace("died", "DIED", 1)},
    "decomposed accents": {"edit": lambda text: unicodedata.normalize("NFD", text)},
    "total": {"below": "Total,94,2\n"},
    "remark": {"below": "\nAll times are approximate\n"},
    "exponents": {"number": "{:.6E}".format},
    "thousands": {"number": "{:,.2f}".format},
    "decimal commas": {"separator": ";", "number": lambda x: str(x).replace(".", ",")},
    "thousands points": {"number": lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,"))},
    "thousands spaces": {"number": lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\u202f,"))},
    "gzip": {"pack": gzip.compress},
    "bzip2": {"pack": bz2.compress},
    "xz": {"pack": lzma.compress},
    **{
        f"dates as {spelling}": {"dates": spelling}
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d%b%Y", "%d-%b-%y"),
            *("%B %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00 AM", "%d%b%Y:00:00:00"),
        )
    },
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "records.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **settings: read_records(write(content), ReadSettings(**settings))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_every_way_of_saving_gives_the_same_observations(write, sample, variant):
    rows, settings, (times, groups) = SAMPLES[sample]
    data = load(write(saved(rows, **VARIANTS[variant])), **settings)
    assert data.lower.tolist() == times
    assert data.frame["kind"].tolist() == ["exact", "right"] * 2
    assert data.frame["group"].tolist() == groups
    assert not data.warnings
    assert data.account.rows_read == 4 + sum(len(rows.lines) for rows in data.account.dropped)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_are_counted_as_an_editor_counts_them(read, end):
    text = 'Title\n\nt,"long\nname"\n1,a\n\n2,"two\n\nbreaks"\n,\n3,c\n'
    records = read(text.replace("\n", end))
    assert records.line.tolist() == [5, 7, 11]
    assert records.frame.columns.tolist() == ["t", "long name"]


def test_a_clean_file_takes_the_fast_path_and_reads_the_same_without_it(read, monkeypatch):
    text = 'Title\nt,x,g\n1.5,NA,"a, b"\n\n2,7,c\n,,\n3e2,,\n'
    with monkeypatch.context() as patch:
        patch.delattr(delimited, "_any_grid")
        fast = read(text)
    monkeypatch.setattr(delimited, "_rectangular_grid", lambda *_: None)
    slow = read(text)
    pd.testing.assert_frame_equal(fast.frame, slow.frame)
    assert fast.line.tolist() == slow.line.tolist() == [3, 5, 7]


def test_rows_that_are_not_records_are_accounted_for(read):
    records = read("id,t,s\n,[h],\na,1,1\nid,t,s\nb,2,0\nTotal,3,1\nSource: the lab,,\n")
    assert records.line.tolist() == [3, 5]
    assert sorted(records.dropped.values()) == [[2], [4], [6, 7]]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("g,t\ntotal,1\npartial,2\ntotal,3\n", [2, 3, 4]),
        ("t,s\nabc,dead\n5,dead\n6,alive\n", [2, 3, 4]),
        ("t\nabc\n5\n6\nxyz\n", [2, 3, 4, 5]),
        ("id,t\na,1\nb,2\nc,\n", [2, 3, 4]),
        (",t,g\na,1,x\nb,2,y\n", [2, 3]),
        ("id,2020,2021\na,1,2\nb,3,4\n", [2, 3]),
    ],
)
def test_an_odd_record_is_not_taken_for_a_title_or_a_footer(read, text, lines):
    assert read(text).line.tolist() == lines


@pytest.mark.parametrize(
    ("text", "settings", "values"),
    [
        ("t\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("Lifetimes\n\nt\n1\n2\n", {}, [1, 2]),
        ("Fan test\nt\n1\n2\n", {}, [1, 2]),
        ("Fan test, final\nt,s\n1,1\n2,1\n", {}, [1, 2]),
        ("t,s\n1.234,1\n987,0\n", {}, [1.234, 987]),
        ("t\ts\n1.234\t1\n9.870\t0\n", {}, [1.234, 9.87]),
        ("t;s\n1.234;1\n987;0\n", {"decimal": ","}, [1234, 987]),
        ("t;s\n1.234;1\n987;0\n", {"decimal": "."}, [1.234, 987]),
        ("t;x\n1.234;0,5\n987;1\n", {}, [1234, 987]),
        ("t;x\n1,234;0,5\n987;1\n", {}, [1.234, 987]),
        ("t;x\n1'234.5;1\n１２;1\n", {}, [1234.5, 12]),
        ("t;x\n<0,5;1\n1,250;1\n", {}, [0.5, 1.25]),
        ("t,s\n0.1,1\n0.30000000000000004,0\n", {}, [0.1, 0.30000000000000004]),
    ],
)
def test_decimal_marks(write, text, settings, values):
    assert load(write(text), columns={"time": "t"}, **settings).upper.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;s\n987;0\n1.234;1\n", r"line 3 \('1.234'\).*`decimal`"),
        ("t\ts\n987\t0\n1.234\t1\n", r"line 3 \('1.234'\).*`decimal`"),
        ('t,s\n987,0\n"1,234",1\n', r"line 3 \('1,234'\).*`decimal`"),
        ("t;s\n1.5;0\n2.5;0\n3,5;1\n", r"line 4 \('3,5'\).*one mark"),
        ("t,s\n1,0\n2,5,1\n", "more values at line 3"),
        ('t,note\n1,ok\n2,"open\n3,ok\n4,ok\n', "quote that opens at line 3"),
        ('t,note\n1,ok\n2,"\n3,"\n4,ok\n', "quote that opens at line 3"),
        ("t,t\n1,2\n", "fits several columns"),
        ("1,0\n2,1\n", "line 1 holds values"),
        ("Report,final\nt,s\n1,0\n2,1\n", "line 2 seems to hold the column names"),
        ("Fan test\n\nhours,s\n1,0\n", "names are at line 3.*`header_line`"),
        ("", "empty"),
        ("t,s\n", "no records"),
        ('[{"t": 1}]', "JSON"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress(b"t\n1\n" * 100, mtime=0)[:-12], "damaged"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(write, text, message):
    with pytest.raises(InputError, match=f"(?s)records.csv.*{message}"):
        load(write(text), columns={"time": "t"})


def test_a_short_row_is_filled_with_a_warning(write):
    data = load(write("a,b\n1,2\n3\n4,5\n"), columns={"lower": "a", "upper": "b"})
    assert data.frame["kind"].tolist() == ["interval", "right", "interval"]
    assert [(warning.code, "line 3" in warning.message) for warning in data.warnings] == [
        ("short_rows", True)
    ]


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Göteborg", "Besançon", "25 °C", "µ"]),
        ("cp1251", ["контрольная группа", "лечение препаратом", "наблюдение", "после операции"]),
        ("cp932", ["対照群のデータ", "治療を受けた患者", "経過観察", "手術のあと"]),
    ],
)
def test_a_guessed_encoding_is_reported(read, encoding, labels):
    records = read(("t,g\n" + "".join(f"1,{label}\n" for label in labels)).encode(encoding))
    assert records.frame["g"].tolist() == labels
    assert encoding in records.notes[0]


def test_settings_overrule_what_the_file_suggests(read):
    text = "a,b,c,d\nt:lot:site\n-99.0:1.10:NA\n2:1.1:Łódź\n".encode("cp1250")
    settings = {"encoding": "cp1250", "separator": ":", "header_line": 2, "missing_values": [-99]}
    frame = read(text, **settings, text_columns=["LOT", "site"]).frame
    assert frame["t"].isna().tolist() == [True, False]
    assert frame[["lot", "site"]].to_numpy().tolist() == [["1.10", "NA"], ["1.1", "Łódź"]]


def test_types_of_columns(read):
    records = read(
        "n,flag,gap,word,id,age\n1,TRUE,.,None,9007199254740993,50\n2,false,3,NA,,ca. 60\n3,true,4,x,1,70\n"
    )
    assert records.frame.dtypes.astype(str).tolist() == ["int64", "bool", "float64", "str", "str", "str"]
    assert records.frame["word"].isna().tolist() == [False, True, False]
    assert "'ca. 60' at line 3" in records.notes[-1]


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="5,001 columns"):
        read(",".join(f"c{i}" for i in range(5001)) + "\n" + ",".join(["1"] * 5001))
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read("t\n" + "1\n" * 1000)
    with pytest.raises(InputError, match="once decompressed"):
        read(gzip.compress(b"t\n" + b"1\n" * 1000, mtime=0))


def test_a_wrong_path_names_the_nearest_file(write):
    path = write("t\n1\n")
    with pytest.raises(InputError, match=re.escape("Did you mean 'records.csv'?")):
        load(path.with_name("record.csv"), columns={"time": "t"})
    with pytest.raises(InputError, match="not a file"):
        load(path.parent, columns={"time": "t"})


@pytest.mark.parametrize("mark", ["#", "%", "//", "!"])
def test_comment_rows_as_full_as_the_header_are_skipped(tmp_path, mark):
    comments = f"{mark}Unit\tAge at the end\tState\n{mark}TEXT\tNUMBER\tTEXT\n{mark}1\t1\t1\n"
    (tmp_path / "d.txt").write_text(f"{comments}UNIT\tAGE\tSTATE\na\t4.5\tup\nb\t6\tdown\nc\t7\tup\n")
    data = load(tmp_path / "d.txt", columns={"time": "AGE"})
    assert (data.lower.tolist(), data.line.tolist()) == ([4.5, 6, 7], [5, 6, 7])


@pytest.mark.parametrize("below", ["", "n,days,kg\n"])
def test_a_header_may_start_with_a_comment_mark(tmp_path, below):
    (tmp_path / "d.csv").write_text(f"#id,t,w\n{below}1,5,2\n2,7,3\n3,8,3\n")
    assert load(tmp_path / "d.csv", columns={"time": "t"}).lower.tolist() == [5, 7, 8]


@pytest.mark.parametrize(
    "text",
    [
        '"t"\t"note"\n"4"\t50\t\n"9"\t20\t\n',
        '"t" "dose"\n"1" 50 3\n"2" 20 4\n',
        '"t","dose"\n"Fiat 128",50,3\n"Volvo",20,4\n',
        "t\tdose\n1\t50\t3\n2\t20\t4\n",
    ],
)
def test_row_names_from_r_do_not_shift_the_columns(tmp_path, text):
    (tmp_path / "d.txt").write_text(text)
    data = load(tmp_path / "d.txt", columns={"time": "t"})
    assert (data.lower.tolist(), data.warnings) == ([50, 20], ())


@pytest.mark.parametrize(
    ("text", "times", "doubted"),
    [
        ("id,t\n1,50,\n2,20,\n", [50, 20], False),
        ('"id","t"\n"1",50,\n"2",20,\n', [50, 20], False),
        ("t,dose\n50,1,\n20,1,\n", [50, 20], False),
        ("t,note\n1,50,\n2,20,\n", [1, 2], True),
        ("t,note\n3,50,\n8,20,\n9,30,\n", [3, 8, 9], True),
        # The two remedies that the warning gives.
        ("row,t,note\n1,50,\n2,20,\n", [50, 20], False),
        ("t,note,\n1,50,\n2,20,\n", [1, 2], False),
    ],
)
def test_a_spare_separator_is_not_taken_for_a_row_name(tmp_path, text, times, doubted):
    (tmp_path / "d.csv").write_text(text)
    data = load(tmp_path / "d.csv", columns={"time": "t"})
    assert data.lower.tolist() == times
    assert [warning.code for warning in data.warnings] == (["columns_doubtful"] if doubted else [])
