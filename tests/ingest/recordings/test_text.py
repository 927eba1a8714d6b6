import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.recordings.formats import delimited
from tests.ingest.recordings.reading import read, written
from tests.reference import T0

TORQUE = [1281.5, -2.25, 3.0]
AT_100_HZ = {
    "plain": "time,pinion_torque\n0,1281.5\n0.01,-2.25\n0.02,3\n",
    "semicolons": "Time;Pinion Torque\r\n0;1281,5\r\n0,01;-2,25\r\n0,02;3",
    "old Mac": "time\tPINION_TORQUE\r0\t1281.5\r0.01\t-2.25\r0.02\t3\r",
    "blanks": "# time  pinion_torque [kNm]\n  0.00   1281.5\n  0.01    -2.25\n  0.02    +3e0\n",
    "aligned": "Time [s]   Pinion torque [kNm]\n0.00   1281.5\n0.01    -2.25\n0.02    3\n",
    "blank in date": "time pinion_torque\n"
    + "".join(f"2026-01-01 00:00:00.0{row} {value}\n" for row, value in enumerate(TORQUE)),
    "quoted": '"time","pinion_torque","note"\n"0","1,281.5","a, b"\n"0.01","-2.25","c\nd"\n"0.02","3",""\n',
    "titles": "Mill 1\n2026-01-01\nRate;100\n\ntime;pinion_torque\nms;kN·m\n\n0;1.281,5\n;\n10;-2,25\n20;3\nEnd\n",
    "trailing separator": "time|pinion_torque|\n0|1281.5|\n0.01|-2.25|\n0.02|3|\n",
    "other unit": "t (s), pinion_torque (Nm)\n0, 1281500\n0.01, -2250\n0.02, 3000\n",
    "unit as suffix": "time_ms,pinion_torque_Nm\n0,1281500\n10,-2250\n20,3000\n",
    "unit in title": "Unit: Nm\ntime,pinion_torque\n0,1281500\n0.01,-2250\n0.02,3000\n",
    "joined": "time,pinion_torque\n0,1281.5\n# a comment\ntime,pinion_torque\n0.01,-2.25\n0.02,3\n",
    "cut short": "time,pinion_torque,x\n0,1281.5,1\n0.01,-2.25,1\n0.02,3,1\n0.03,12",
    "midnight": "time,pinion_torque\n23:59:59.99,1281.5\n00:00:00.00,-2.25\n00:00:00.01,3\n",
}


@pytest.mark.parametrize("text", AT_100_HZ.values(), ids=AT_100_HZ)
def test_a_table_is_read_however_it_is_laid_out(tmp_path, text):
    recording, values, _ = read(written(tmp_path, text))
    assert recording.rate_hz == 100
    assert values["pinion_torque"] == pytest.approx(TORQUE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-32"])
def test_any_usual_encoding_keeps_the_unit(tmp_path, encoding):
    recording, values, _ = read(written(tmp_path, "time,pinion_temp_de [°F]\n0,212\n1,32\n", encoding))
    assert values["pinion_temp_de"] == pytest.approx([100, 0])
    assert "pinion_temp_de is converted from °F to degC." in recording.notes


@pytest.mark.parametrize(
    ("stamp", "options", "offset_s"),
    [
        ("2026-01-01T00:00:00.{}Z", {"timezone": "Asia/Tokyo"}, 0),
        ("2026-01-01 02:00:00.{}+02:00", {}, 0),
        ("2026-01-01 02:00:00.{}", {"timezone": "Africa/Johannesburg"}, 0),
        ("02.01.2026 00:00:00,{}", {}, 86_400),
        ("1/13/2026 12:00:00.{} AM", {}, 12 * 86_400),
        ("01/02/26 00:00:00.{}", {"date_order": "mdy"}, 86_400),
        ("02-Jan-2026 00:00:00.{}", {}, 86_400),
        ("1767225600.{}", {}, 0),
        ("1767225600{}00", {}, 0),
    ],
)
def test_dates_give_the_start_and_the_rate(tmp_path, stamp, options, offset_s):
    text = "timestamp;pinion_torque\n" + "".join(f"{stamp.format(tenth)};{tenth}\n" for tenth in range(10))
    recording, values, _ = read(written(tmp_path, text), **options)
    assert (recording.start_time, recording.rate_hz) == (pytest.approx(T0 + offset_s, abs=1e-6), 10)
    assert values["pinion_torque"].tolist() == list(range(10))


def test_a_spreadsheets_serial_dates_need_their_unit(tmp_path):
    path = written(tmp_path, "time,pinion_torque\n" + "".join(f"{46023 + row / 86_400},1\n" for row in range(20)))
    with pytest.raises(InputError, match="--unit time=d"):
        read(path)
    recording, _, _ = read(path, units={"time": "d"})
    assert (recording.start_time, recording.rate_hz) == (T0, 1)


def test_a_stray_byte_does_not_spoil_a_unit(tmp_path):
    path = written(tmp_path, "time,pinion_temp_de [°F],pinion_temp_nde [°F],by\n0,212,32,a\n1,32,32,b\n")
    path.write_bytes(path.read_bytes().replace(b",b\n", b",\xe9\n"))
    assert read(path)[1]["pinion_temp_de"] == pytest.approx([100, 0])


def test_a_remark_may_span_lines(tmp_path):
    rows = '2026-01-01 00:00:00,1,"fine\nso far"\n2026-01-01 00:00:01,2,all well\n2026-01-01 00:00:02,3,all well\n'
    assert read(written(tmp_path, "time,pinion_torque,remark\n" + rows))[1]["pinion_torque"].tolist() == [1, 2, 3]


def test_date_and_time_may_stand_in_two_columns(tmp_path):
    text = "Date,Time,pinion_torque\n2025-12-31,23:59:59,1\n2026-01-01,00:00:00,2\n"
    recording, _, _ = read(written(tmp_path, text))
    assert (recording.start_time, recording.rate_hz) == (T0 - 1, 1)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (" +1\n -2\n\n NaN\n3\n", {}, [1, -2, np.nan, 3]),
        ("torque\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": "comma"}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": "point"}, [1, 2]),
        ("a,b\n1,7\n,7\n#N/A,7\n,\n4,7\n", {}, [1, np.nan, np.nan, 4]),
    ],
)
def test_a_bare_column_is_read_at_the_given_rate(tmp_path, text, options, expected):
    _, values, _ = read(written(tmp_path, text), rate_hz=50, columns={"pinion_torque": "1"}, **options)
    assert np.array_equal(values["pinion_torque"], expected, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,pinion_torque\n", {}, "no rows of numbers"),
        ("\x01\x02\x00\x03" * 50, {}, "not text"),
        ("1," * 60_000, {}, "longer than 100,000"),
        ("pinion_torque\n1\n2\n", {}, "--rate"),
        ("time,a\n0,1\n1,2\n", {}, "--column.*1 time, 2 a"),
        ("time,a\n0,1\n1,2\n", {"columns": {"pinion_torque": "3"}}, "no such column"),
        ("time,a\n0,1\n1,2\n", {"columns": {"torque": "2"}}, "no such channel"),
        ("time,pinion_torque,pinion_torque\n0,1,1\n1,2,2\n", {}, "columns 2 and 3"),
        ("time,pinion_torque [V]\n0,1\n1,2\n", {}, "is in V, but pinion_torque is configured in kNm"),
        ("time,pinion_torque\ns,kN\n0,1\n1,2\n", {}, "is in kN.*--unit"),
        ("time,pinion_torque\n0,1\n0.01,2\n", {"rate_hz": 1000}, "--rate 1000 contradicts.*100 Hz"),
        ("time,pinion_torque\n0,1\n1,oops\n2,3\n3,4\n", {}, "line 3, column 2.*'oops'"),
        ("time,pinion_torque\n0,oops\n1,1\n2,3\n3,4\n", {}, "line 2, column 2.*'oops'"),
        ("pinion_torque\n1\noops\n3\n4\n", {"rate_hz": 1}, "line 3, column 1"),
        ("time,pinion_torque\n0,1\n1,2,5\n2,3\n3,4\n", {}, "line 3: expected 2 cells"),
        ("time,pinion_torque\n0,0,1,5\n0,1,2,5\n", {}, "2 headings over 4 columns"),
        ("time,pinion_torque\n0,1\n\n2,2\n1,3\n", {}, "line 5: the time goes backwards"),
        ("my time pinion_torque x\n0 1 2\n1 2 3\n", {}, "4 words over 3 columns"),
        ("time,pinion_torque\n0,1\n,2\n2,3\n", {}, "line 3: the time is missing"),
        ("time,pinion_torque\n0,1.5-\n1,2.5-\n", {}, "expected numbers for pinion_torque, not '1.5-'"),
        ("time,pinion_torque\n0,\n1,\n", {}, "no values for pinion_torque"),
        ("time,pinion_torque\n01/02/2026 10:00:00,1\n01/02/2026 10:00:01,1\n", {}, "line 2.*--date-order"),
        ("time\tpinion_torque\n0\t1,234\n1\t2,345\n", {}, "line 2.*--decimal"),
        ("1,5\n2,25\n", {"rate_hz": 1, "columns": {"pinion_torque": "1"}}, "one number or two"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_with_cause_and_cure(tmp_path, text, options, message):
    with pytest.raises(InputError, match=f"recording.csv: .*{message}"):
        read(written(tmp_path, text), **options)


def test_pieces_join_up_and_count_their_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 300)
    lines = [f"{row};{row if row < 200 else f'{row},5'}\n" + "\n" * (row % 70 == 0) for row in range(500)]
    _, values, stretches = read(written(tmp_path, "time;pinion_torque\n" + "".join(lines)))
    assert values["pinion_torque"].tolist() == [row + 0.5 * (row >= 200) for row in range(500)]
    assert [part.index for part in stretches] == [part.offset_s for part in stretches]
    assert stretches[-1].progress == 1
    with pytest.raises(InputError, match="line 510, column 2"):
        read(written(tmp_path, "time;pinion_torque\n" + "".join(lines) + "500;x\n"))
