"""What a layout makes of printouts and files."""

import pytest
from pydantic import ValidationError

from labgate.sdk.layouts.cutting import Cutter
from labgate.sdk.layouts.reading import Reader
from tests.measuring.printouts import SAMPLES, layout, told

REPORT = b"REPORT\r\nID: S-1\r\nResult 12.50 %\r\n--- END ---\r\n"
FRAMED = "{begins: REPORT, ends: END, sample: ID, fields: [Result]}"
SOUND = ("S-1", {"Result": "12.50 %"})
ROWS = "{each_row: true, sample: ID, fields: {Water: {unit: '%'}}}"


def filed(keys, data):
    return Reader(layout(keys)).file(data.encode() if isinstance(data, str) else data)


def printed(keys, data, size=1, seconds_apart=0):
    """A silence follows the last byte."""
    reader = Reader(given := layout(keys))
    cutter, pieces, rest = Cutter(given, reader.decode, 2), [], b""
    for at in range(0, len(data), size):
        ended, rest = cutter.split(rest + data[at : at + size], at * seconds_apart)
        pieces += ended
    assert b"".join(pieces) + rest == data
    return [record for each in (*pieces, rest) for record in reader.printout(each)]


def value(keys, text, more=""):
    [result] = told(printed(f"{{fields: {{X: {keys}}}, {more}}}", text.encode() + b"\r\n", 100))
    return result if isinstance(result, str) else result[1].get("X")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_as_a_file(name):
    sample = SAMPLES[name]
    records = filed(sample.keys, sample.data)
    assert told(records) == sample.results
    assert {each.data for each in records} == {sample.data}


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("name", ["Sartorius MA", "A&D GLP", "Metrohm PC/LIMS", "kinds"])
def test_a_sample_from_a_port(name, size):
    assert told(printed(SAMPLES[name].keys, SAMPLES[name].data, size)) == SAMPLES[name].results


def test_with_no_keys_each_page_is_text():
    first, second = printed("", b"\r\n\x1b@a  1\r\n\r\nb\r\n\f25 \xb0C")
    assert (first.data, first.values) == (b"\r\n\x1b@a  1\r\n\r\nb\r\n\f", {"Text": "\na  1\n\nb\n"})
    assert told([second]) == [("", {"Text": "25 °C"})]
    assert told(filed("", b"%PDF-1.4\n\0\xff")) == [("", {})]


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r", b"\n\r", b"\r\r\n"])
@pytest.mark.parametrize("keys", [FRAMED, "{lines: 4, sample: ID, fields: [Result]}"])
def test_records_that_follow_at_once_are_parted(keys, end):
    assert told(printed(keys, REPORT.replace(b"\r\n", end) * 3)) == [SOUND] * 3


def test_a_record_has_its_exact_bytes_however_they_come():
    for size in (1, 5, 1000):
        assert [each.data for each in printed(FRAMED, REPORT * 2, size)] == [REPORT] * 2


@pytest.mark.parametrize("keys", [FRAMED, "{begins: REPORT, lines: 4, sample: ID, fields: [Result]}"])
def test_a_record_that_is_cut_anywhere_fails_and_spares_the_next(keys):
    for cut in range(1, REPORT.index(b"--- END")):
        [record] = printed(keys, REPORT[:cut])
        assert record.problem and not record.values and record.data == REPORT[:cut]
        assert record.sample in ("", "S-1")
        assert told(printed(keys, REPORT[:cut] + b"\r\n" + REPORT))[1:] == [SOUND]


def test_a_last_line_with_no_end_is_cut_short_unless_silence_is_its_end():
    assert told(printed("fields: [pH]", b"pH 7.0")) == ["it is cut short: its last line has no end"]
    assert told(printed("{fields: [pH], ends: silence}", b"pH 7.0")) == [("", {"pH": "7.0"})]
    assert told(filed("fields: [pH]", b"pH 7.0")) == [("", {"pH": "7.0"})]


@pytest.mark.parametrize(("end", "byte"), [("form feed", b"\f"), ("ETX", b"\x03")])
def test_a_character_as_the_end(end, byte):
    found = told(printed(f"{{fields: [pH], ends: {end}}}", b"\x02pH 7.0" + byte + b"pH 4.0\r\n"))
    assert found[0] == ("", {"pH": "7.0"}) and "cut short" in found[1]


def test_status_lines_are_no_result_and_keep_no_record_open():
    keys, status = "{ignore: 'Temp {}', fields: [pH]}", b"Temp 25\r\n"
    assert printed(keys, status * 3) == []
    first, second = printed(keys, (b"pH 7.0\r\n" + status * 4) * 2, seconds_apart=0.1)
    assert first.data == b"pH 7.0\r\n" and told([first, second]) == [("", {"pH": "7.0"})] * 2
    assert told(printed(keys, b"Temp high\r\n")) == ["pH: no line has the label 'pH'"]


def test_an_error_fails_its_record_and_keeps_the_sample():
    [record] = printed(FRAMED[:-1] + ", errors: {Aborted: it was stopped}}", REPORT.replace(b"---", b"Aborted\r\n", 1))
    assert (record.sample, record.problem) == ("S-1", "the instrument reports: it was stopped ('Aborted')")


@pytest.mark.parametrize(
    ("keys", "text", "expected"),
    [
        ("Net", "net:-  1.50g", "-1.50 g"),
        ("Net", "Net weight 9 g\nNet = 1.5 g", "1.5 g"),
        ("Net", "Net . . . . . 5", "5"),
        ("Net", "Net .5", "0.5"),
        ("Net", '"Net";"1,5";"g";;', "1.5 g"),
        ("Net", "Net,1.5,,", "1.5"),
        ("Net", "Net 1,234.5", "1234.5"),
        ("Net", "\x1bE\x01Net \x1bW11.5\x0f", "1.5"),
        ("{label: Net, unit: g}", "Net (mg): 1500.0", "1.5000 g"),
        ("{label: Acid, unit: mg KOH/g}", "Acid 0.31 mg KOH/g", "0.31 mg KOH/g"),
        ("Temp", "pH: 7.01  Temp: 25.0 C", "25.0 degC"),
        ("pH", "pH: 7.01  Temp: 25.0 C", "7.01"),
        ("{label: User, type: text}", "User Ann Lee", "Ann Lee"),
        ("{label: Net, optional: true}", "Net:", None),
        ("{line: -1, match: 'V={:04X}'}", "a\nV=00FF", "255"),
        ("{label: At, type: date}", "At 3-Jun-2024 1:05 PM", "2024-06-03T13:05:00"),
        ("{label: At, type: date}", "At 2024-06-03 10:11:12 UTC+2", "2024-06-03T10:11:12+02:00"),
    ],
)
def test_a_value_is_found(keys, text, expected):
    assert value(keys, text) == expected


@pytest.mark.parametrize(
    ("keys", "text", "cause"),
    [
        ("Net", "Net -----", "is no number"),
        ("Net", "Net <0.1 g", "is no number"),
        ("Net", "Net 1.5 g ?", "is no number"),
        ("Net", "Net 12O", "is no number"),
        ("Net", "Net 1 234", "is no number"),
        ("Net", "Net,12,5", "is no number"),
        ("Net", "Net \0.5", "damaged"),
        ("Net", "Net 1,234", "give the 'decimal_mark'"),
        ("Net", "Net 1.5\nNet 1.6", "both line 1 and line 2"),
        ("Net", "Net2 1.5", "no line has the label"),
        ("{label: Net, optional: true}", "Net OVER", "is no number"),
        ("{label: Sample, type: text}", "Sample size   1.2 g", "no line has the label"),
        ("{label: Result, unit: '%MC'}", "Result 87.5 %DC", "cannot be converted"),
        ("{label: At, type: date}", "At 03/06/2024", "give the 'date_form'"),
        ("{label: OK, type: flag}", "OK: maybe", "is none of"),
    ],
)
def test_nothing_is_guessed(keys, text, cause):
    assert cause in value(keys, text)


def test_marks_and_forms_that_are_given():
    assert value("Net", "Net 1,234", "decimal_mark: comma") == "1.234"
    assert "decimal mark" in value("Net", "Net 1.234", "decimal_mark: comma")
    for form, text in (("MM/DD/YY", "06/03/24"), ("'%d.%m.%Y'", "3.6.2024"), ("YYYYMMDD", "20240603")):
        assert value("{label: At, type: date}", f"At {text}", f"date_form: {form}") == "2024-06-03"
    assert told(printed("{encoding: code page 437, fields: [T]}", b"T 24.7\xf8C\n")) == [("", {"T": "24.7 degC"})]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "ID,Water\nä,1.50\nb,2\n",
        "sep=;\r\nid ; WATER;\r\n\r\nä;1,50;\r\n;;\r\nb;2;",
        'Export, by Ann\nNote\tID\tWater [%]\n"two\nlines"\tä\t1.50\nNote\tID\tWater [%]\n\tb\t2 %\n',
        '"ID","Water"\r"ä","1,50"\r"b","2"\r',
    ],
)
def test_a_table_as_it_is_really_saved(text, encoding):
    assert told(filed(ROWS, text.encode(encoding))) == [("ä", {"Water": "1.50 %"}), ("b", {"Water": "2 %"})]


def test_an_endless_printout_is_kept_and_not_read():
    [record] = printed("fields: [pH]", b"pH 7\n" * 5001, 10**6)
    assert "5,000 lines" in record.problem and len(record.data) == 25005


def test_a_bad_row_fails_alone():
    records = filed(ROWS, 'ID,Water,Note\na,n/a,\nb,1,5,x\n,2,\nc,3,\nd,"4\ne,5')
    assert [bool(each.problem) for each in records] == [True, True, True, False, True, True]
    assert records[0].sample == "a" and "line 3 has 4 cells" in records[1].problem


def test_a_table_that_does_not_fit_says_why():
    assert told(filed(ROWS, "ID,Wasser\na,1\n")) == ["no header has the column 'Water'"]
    assert "twice" in filed(ROWS, "ID,Water,Water\na,1,2\n")[0].problem
    assert "each_row: true" in filed("fields: {Water: {column: Water}}", "ID,Water\na,1\nb,2\n")[0].problem
    assert filed(ROWS, "ID,Water\n") == []


def test_a_row_keeps_its_part_when_the_file_grows():
    before, after = ([each.part for each in filed(ROWS, "ID;Water\r\na;1" + more)] for more in ("", "\r\na;1\r\nb;2"))
    assert after[:1] == before and len(set(after)) == 3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("fields: {X: {column: 2}}", "need a 'separator'"),
        ("fields: {X: {label: A, line: 2}}", "not both"),
        ("fields: {X: {match: 'pH'}}", "needs {}"),
        ("fields: {X: {line: 0}}", "counted from 1"),
        ("fields: [Outcome]", "every result has"),
        ("encoding: hex", "no known encoding"),
        ("date_form: soon", "order of day"),
        ("ends: line", "lines: 1"),
        ("kinds: {A: {fields: [X]}}", "'begins' or 'has'"),
    ],
)
def test_a_mistake_in_the_keys(keys, cause):
    with pytest.raises(ValidationError, match=cause.replace("{}", r"\{\}")):
        layout(keys)
