import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.recordings.text.headings import split_heading
from tests.ingest.recordings.reading import drive_with, read, written
from tests.reference import T0

STRAIN = drive_with(pinion_bending={"unit": "mm/m", "bridge_factor": 1})
SENSORCONNECT = """FILE_INFO
ListSeparator=,

SESSION_INFO
TimeZone,{zone}
DateTimeFormat,MM/DD/YY h:mm:ss.nnnnnnnnn

CHANNEL_INFO
Channel,Type,SampleRate,Equation,Coefficients,Unit,UnitSymbol,WhereApplied,WhenApplied
5:ch1,Timeseries,10Hz,,,Microstrain,µε,,
5:ch1:valid,ValidFlag,10Hz,,,,,,
9:ch1,Timeseries,10Hz,,,Volts,V,,

DATA_START
Time,5:ch1,5:ch1:valid,9:ch1
01/02/26 0:00:00.000000000,100,1,
01/02/26 0:00:00.030000000,,,7
01/02/26 0:00:00.100000000,9999,0,
01/02/26 0:00:00.130000000,,,7
01/02/26 0:00:00.200000000,300,1,
"""


def test_sensorconnect_gives_unit_zone_date_order_and_validity(tmp_path):
    path, columns = written(tmp_path, SENSORCONNECT.format(zone="UTC")), {"pinion_bending": "5:ch1"}
    recording, values, _ = read(path, STRAIN, columns=columns, timezone="Asia/Tokyo")
    assert (recording.start_time, recording.rate_hz) == (T0 + 86_400, 10)
    assert values["pinion_bending"] == pytest.approx([0.1, np.nan, 0.3], nan_ok=True)
    assert "Values of pinion_bending that '5:ch1:valid' marks as not valid are left out: 1." in recording.notes
    overruled = {"columns": columns | {"quality": "none"}, "timezone": "Asia/Tokyo", "is_timezone_given": True}
    recording, values, _ = read(path, STRAIN, **overruled)
    assert (recording.start_time, values["pinion_bending"][1]) == (T0 + 15 * 3600, pytest.approx(9.999))
    with pytest.raises(InputError, match="in the zone 'Local'.*--timezone"):
        read(written(tmp_path, SENSORCONNECT.format(zone="Local")), STRAIN, columns=columns)


IN_FAHRENHEIT = {
    "TOA5 under a title": 'sep=,\nMill 1\n"TOA5","m"\n"TIMESTAMP","DE_Min"\n"TS","oF"\n"",""\n'
    '"2026-01-01 00:00:00",212\n"2026-01-01 00:00:01",32\n',
    "catman with a title and remarks": "HBM_CATMAN_DATAFILE_40\nMAXLINES: 2\n\nMill 1\t\t\n"
    "Time CH=1\tDE_Min CH=2\tRemark\ns\t°F\t\n\n0\t212\tfine\n1\t32\tfine\n",
    "TOA5": '"TOA5","m"\n"TIMESTAMP","a","b","c","DE_Min"\n"TS","W/m^2","lux","pH","Deg F"\n'
    '"","Avg","Avg","Avg","Min"\n'
    '"2026-01-01 00:00:00",1,1,1,212\n"2026-01-01 00:00:01",1,1,1,32\n',
    "statistics under units": "time,DE_Min\ns,degF\nSmp,Min\n0,212\n1,32\n",
    "unit before statistic": "time,DE_degF_Min\n0,212\n1,32\n",
    "table of channels": "No,Name,Kind,Unit\nA,Oil,Timeseries,bar\nB,DE_Min,Timeseries,°F\n\n"
    "time,DE_Min\n0,212\n1,32\n",
}


@pytest.mark.parametrize("text", IN_FAHRENHEIT.values(), ids=IN_FAHRENHEIT)
def test_the_unit_is_found_wherever_the_logger_put_it(tmp_path, text):
    _, values, _ = read(written(tmp_path, text), columns={"pinion_temp_de": "DE_Min"})
    assert values["pinion_temp_de"] == pytest.approx([100, 0])


@pytest.mark.parametrize("heading", ["DE_Min", "DE (Max)", "DE [avg]", "DE min", "Temp(2)"])
def test_a_statistic_or_an_index_is_no_unit(heading):
    assert split_heading(heading) == (heading, "")


@pytest.mark.parametrize("heading", ["time_min", "Time (min)", "elapsed_min"])
def test_times_may_still_be_in_minutes(tmp_path, heading):
    path = written(tmp_path, f"{heading},pinion_torque\n0,1\n0.5,1\n1,1\n")
    assert read(path, columns={"time": "1"})[0].rate_hz == pytest.approx(1 / 30)


def test_a_flag_that_rejects_every_value_is_questioned(tmp_path):
    with pytest.raises(InputError, match="'quality' marks all values.*--column quality=none"):
        read(written(tmp_path, "time,pinion_torque,quality\n0,1,0\n1,2,0\n"))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x94\x13\x00\x80\x00\x00", "catman"),
        (b"MULTI_STREAM_FILE_VER0200-\0", "Dewesoft"),
        (b"|CF,2,1,1;|CK,1,3,1,1;", "imc"),
        (b"\0\0\0\x14\0\0\0\0\x51\xed\xa7\xa0", "SoMat"),
        (b"PDA2\0\0\0\0", "iba"),
        (b"MDF     4.10    \0", "MDF"),
        (b"    -1\r\n    58\r\nTorque\r\n" + b" 1.0 2.0 3.0\r\n" * 9, "UFF"),
        (b"    -1\n    58b     1     2\n", "UFF"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_export_to_make(tmp_path, start, name):
    (tmp_path / "x").write_bytes(start)
    with pytest.raises(InputError, match=f"it is an? .*{name}.*; export"):
        read(tmp_path / "x", rate_hz=1, columns={"pinion_torque": "1"})


def test_whole_numbers_that_begin_like_a_universal_file_are_read(tmp_path):
    _, values, _ = read(written(tmp_path, "    -1\n    58\n    60\n"), rate_hz=1, columns={"pinion_torque": "1"})
    assert values["pinion_torque"].tolist() == [-1, 58, 60]
