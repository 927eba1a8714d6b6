"""What a file says beside its numbers: flags, zones and units in places where they could be overlooked."""

import numpy as np
import pytest
from scipy.io import savemat

from drivetrain.errors import InputError
from tests.ingest.recordings.reading import drive_with, read, sent_values, written
from tests.reference import T0


@pytest.mark.parametrize(
    ("headings", "good", "bad"),
    [
        ("pinion_torque_kNm,pinion_torque_kNm_valid", "1", "0"),
        ("pinion_torque [kNm],pinion_torque [kNm]:valid", "true", "false"),
        ("pinion_torque,Status", "Good", "Bad"),
        ("pinion_torque,pinion_torque Status", "Good", "Bad"),
    ],
)
def test_a_flagged_value_is_missing(tmp_path, headings, good, bad):
    path = written(tmp_path, f"time,{headings}\n0,5,{good}\n1,900,{bad}\n2,7,{good}\n")
    np.testing.assert_array_equal(read(path)[1]["pinion_torque"], [5, np.nan, 7])


def test_the_status_of_the_mill_is_no_flag(tmp_path):
    path = written(tmp_path, "time,pinion_torque,Status\n0,0,Stopped\n1,6,Running\n2,7,Running\n")
    assert read(path)[1]["pinion_torque"].tolist() == [0, 6, 7]


def test_a_quality_in_which_1_may_mean_bad_needs_an_option(tmp_path):
    path = written(tmp_path, "time,pinion_torque,Quality\n0,5,0\n1,900,1\n2,7,0\n")
    with pytest.raises(InputError, match="unless its 1 means bad"):
        read(path)
    np.testing.assert_array_equal(read(path, columns={"quality": "3"})[1]["pinion_torque"], [np.nan, 900, np.nan])


@pytest.mark.parametrize(
    ("heading", "hours_ahead"),
    [
        ("Time_UTC", 0),
        ("TimestampUtc", 0),
        ("Timestamp (UTC+8)", 8),
        ('"Date Time, GMT-05:00"', -5),
        ("Time (Europe/Berlin)", 1),
        ("Time", 9),
    ],
)
def test_a_zone_in_the_heading_goes_before_the_sites_but_not_before_an_option(tmp_path, heading, hours_ahead):
    path = written(tmp_path, f"#,{heading},pinion_torque\n1,2026-01-01 00:00:00,5\n2,2026-01-01 00:00:01,6\n")
    assert read(path, timezone="Asia/Tokyo")[0].start_time == T0 - 3600 * hours_ahead
    assert read(path, timezone="Asia/Dubai", is_timezone_given=True)[0].start_time == T0 - 3600 * 4


def test_an_offset_that_names_no_zone_needs_an_option(tmp_path):
    path = written(tmp_path, "Time (UTC+05:30);pinion_torque\n2026-01-01 00:00:00;5\n2026-01-01 00:00:01;6\n")
    with pytest.raises(InputError, match="--timezone"):
        read(path)


@pytest.mark.parametrize(
    "text",
    [
        "time,pinion_torque,time,pinion_speed\n{0},5,{0},170\n{1},6,{1},171\n",
        "time,point,value\n{0},1,5\n{1},2,6\n",
    ],
    ids=["the same dates for each channel", "numbered rows"],
)
def test_samples_that_only_look_like_a_historians_export_are_read(tmp_path, text):
    path = written(tmp_path, text.format("2026-01-01 00:00:00.00", "2026-01-01 00:00:00.25"))
    recording, values, _ = read(path, columns={"pinion_torque": "3"} if "point" in text else {})
    assert (recording.rate_hz, values["pinion_torque"].tolist()) == (4, [5, 6])


THERMOMETERS = drive_with(pinion_temp_de={"unit": "degC"}, pinion_temp_nde={"unit": "degC"})
TAGS = {"pinion_temp_de": "DE", "pinion_temp_nde": "NDE"}


def test_a_long_export_is_timed_by_its_dates_and_not_by_a_count_beside_them(tmp_path):
    rows = "".join(
        f"{tag};01.01.2026 00:0{minute}:00;50;1;{(46_023 + minute / 1440) * 1e6:.0f}\n"
        for minute in range(3)
        for tag in TAGS.values()
    )
    path = written(tmp_path, "VarName;TimeString;VarValue;Validity;Time_ms\n" + rows)
    recording, sent = sent_values(path, THERMOMETERS, columns=TAGS)
    assert (recording.start_time, [time for time, _ in sent]) == (T0, [0, 60, 120])


def test_a_long_export_whose_times_have_lost_their_seconds_is_refused(tmp_path):
    rows = "".join(f"{tag},2026-01-01 00:0{row // 6},{50 + row}\n" for row in range(18) for tag in TAGS.values())
    with pytest.raises(InputError, match="share their time"):
        sent_values(written(tmp_path, "tag,time,value\n" + rows), THERMOMETERS, columns=TAGS)


def test_a_struct_of_units_beside_the_vectors_counts(tmp_path):
    variables = {"time": [0.0, 1.0], "pinion_torque": [5000.0, 6000.0], "units": {"time": "s", "pinion_torque": "Nm"}}
    savemat(tmp_path / "a.mat", variables)
    assert read(tmp_path / "a.mat")[1]["pinion_torque"].tolist() == [5, 6]


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949"])
def test_a_garbled_unit_is_refused_in_plain_words(tmp_path, encoding):
    path = written(tmp_path, "time,pinion_temp_de [°F]\n0,122\n1,212\n", encoding)
    with pytest.raises(InputError, match="another code page") as refusal:
        read(path, THERMOMETERS)
    assert str(refusal.value).isascii()
    recording, values, _ = read(path, THERMOMETERS, units={"pinion_temp_de": "degF"})
    assert values["pinion_temp_de"] == pytest.approx([50, 100])
    assert "".join(recording.notes).isascii()


def test_a_status_that_stays_bad_to_the_end_is_a_flag(tmp_path):
    rows = "".join(f"{row},5,{'Good' if row < 3 else 'Bad'}\n" for row in range(70))
    assert np.isfinite(read(written(tmp_path, "time,pinion_torque,Status\n" + rows))[1]["pinion_torque"]).sum() == 3
