from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.recordings.formats import delimited
from tests.ingest.recordings.reading import read, written
from tests.reference import T0


def read_timed(folder, times, values, digits=6, **options):
    rows = "".join(f"{time:.{digits}f},{value!r}\n" for time, value in zip(times, values.tolist(), strict=True))
    recording, channels, stretches = read(written(folder, "time,pinion_torque\n" + rows), **options)
    return recording, channels["pinion_torque"], stretches


@pytest.mark.parametrize(
    ("rate_hz", "digits", "start"), [(1000, 3, T0), (1024, 3, 0), (1024, 6, 0), (800, 3, 0), (300, 3, 0), (100, 0, 7.3)]
)
def test_rounded_times_leave_the_rows_as_they_are(tmp_path, rate_hz, digits, start):
    values = np.random.default_rng(0).normal(size=6000)
    recording, read_values, _ = read_timed(tmp_path, start + np.arange(6000) / rate_hz, values, digits)
    assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert np.array_equal(read_values, values)


def test_a_gap_begins_a_new_run_and_nothing_is_made_up_in_it(tmp_path):
    times = np.concatenate((np.arange(100), np.arange(5000, 5200))) / 100
    recording, values, stretches = read_timed(tmp_path, times, times)
    assert [(part.offset_s, part.index) for part in stretches] == [(0, 0), (50, 0)]
    assert np.array_equal(values, times)
    assert "Gaps in its times: 1, of 49 s in all." in recording.notes


@pytest.mark.parametrize("lost", [[120], [*range(1, 100, 2), *range(200, 290, 7)]])
def test_lost_rows_are_bridged_at_the_loggers_own_rate(tmp_path, lost):
    times = np.arange(300) / 100
    _, values, _ = read_timed(tmp_path, np.delete(times, lost), np.delete(times, lost))
    assert values == pytest.approx(times)


def test_uneven_steps_are_resampled_and_keep_their_peaks(tmp_path):
    times = np.cumsum(np.random.default_rng(2).uniform(0.005, 0.015, 3000))
    signal = np.sin(3 * times)
    recording, values, _ = read_timed(tmp_path, times, signal)
    assert recording.rate_hz == pytest.approx(100, rel=0.02)
    assert values == pytest.approx(np.sin(3 * (times[0] + np.arange(len(values)) / recording.rate_hz)), abs=0.002)
    assert (values.min(), values.max()) == (signal.min(), signal.max())
    assert any("resampled" in note for note in recording.notes)


def test_a_rate_that_changes_is_refused(tmp_path):
    times = np.concatenate((np.arange(2000) / 1000, 2 + np.arange(200) / 10))
    with pytest.raises(InputError, match="line 2003: the rate falls from 1000 Hz"):
        read_timed(tmp_path, times, times)


def test_the_times_can_be_overruled(tmp_path):
    recording, values, _ = read_timed(tmp_path, [3, 2, 1], np.arange(3), rate_hz=500, columns={"time": "none"})
    assert (recording.rate_hz, values.tolist()) == (500, [0, 1, 2])


@pytest.mark.parametrize("day", [(2026, 3, 28), (2026, 10, 24)])
def test_a_change_of_the_clocks_is_no_gap(tmp_path, day):
    start = datetime(*day, 22, tzinfo=UTC).timestamp()
    stamps = [datetime.fromtimestamp(start + 600 * row, ZoneInfo("Europe/Berlin")) for row in range(40)]
    text = "time,pinion_torque\n" + "".join(f"{stamp:%Y-%m-%d %H:%M},1\n" for stamp in stamps)
    recording, values, stretches = read(written(tmp_path, text), timezone="Europe/Berlin")
    assert (recording.start_time, len(stretches), len(values["pinion_torque"])) == (start, 1, 40)
    assert recording.rate_hz == pytest.approx(1 / 600)


@pytest.mark.parametrize("piece", [2_000_000, 150])
@pytest.mark.parametrize(
    ("stamps", "values", "cure"),
    [
        ([99, 97.5, 101], [99, 100, 101], "timed by their neighbours: 1"),
        ([99, 101, 100], [99, 101, 100], "moved to their place: 1"),
        ([99, 100, 101, 100, 101], [99, 100, 101, 100, 101], "left out"),
    ],
    ids=["wrong stamp", "swapped", "written twice"],
)
def test_a_few_rows_that_step_back_give_the_clean_signal(tmp_path, monkeypatch, piece, stamps, values, cure):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", piece)
    stamps, values = (np.array([*range(99), *own, *range(102, 300)], dtype=float) for own in (stamps, values))
    recording, read_values, _ = read_timed(tmp_path, stamps / 100, values)
    assert (recording.rate_hz, read_values.tolist()) == (100, list(range(300)))
    assert cure in " ".join(recording.notes)


@pytest.mark.parametrize("rows", [[*range(200), *range(100, 300)], [row ^ 1 for row in range(300)]])
def test_many_rows_that_step_back_are_refused(tmp_path, rows):
    with pytest.raises(InputError, match="the time goes backwards"):
        read_timed(tmp_path, np.array(rows) / 100, np.array(rows))


def autumn(step_s, rows):
    start = datetime(2026, 10, 24, 23, 30 * (step_s < 3600), tzinfo=UTC).timestamp()
    stamps = [datetime.fromtimestamp(start + step_s * row, ZoneInfo("Europe/Berlin")) for row in range(rows)]
    return ["time,pinion_torque\n", *(f"{stamp:%Y-%m-%d %H:%M:%S},{row}\n" for row, stamp in enumerate(stamps))]


def test_hourly_rows_state_the_repeated_hour_twice(tmp_path):
    recording, values, _ = read(written(tmp_path, "".join(autumn(3600, 6))), timezone="Europe/Berlin")
    assert (values["pinion_torque"].tolist(), recording.gaps) == (list(range(6)), 0)


def test_a_small_step_back_is_not_the_repeated_hour_and_a_wrong_zone_is_named(tmp_path):
    lines = autumn(2, 4000)
    lines[1200], lines[1201] = lines[1201], lines[1200]
    recording, values, _ = read(written(tmp_path, "".join(lines)), timezone="Europe/Berlin")
    assert (values["pinion_torque"].tolist(), recording.gaps) == (list(range(4000)), 0)
    with pytest.raises(InputError, match="by about an hour.*--timezone"):
        read(written(tmp_path, "".join(lines)))


def test_seconds_since_1904_and_matlabs_days_are_dated(tmp_path):
    since_1904 = (datetime(2026, 1, 1) - datetime(1904, 1, 1)).total_seconds() + np.arange(9)
    assert read_timed(tmp_path, since_1904, np.ones(9))[0].start_time == T0
    assert read_timed(tmp_path, since_1904, np.ones(9), units={"time": "unix"})[0].start_time == since_1904[0]
    days = datetime(2026, 1, 1).toordinal() + 366 + np.arange(9) / 1440
    with pytest.raises(InputError, match="MATLAB's date or seconds"):
        read_timed(tmp_path, days, np.ones(9), 10)
    assert read_timed(tmp_path, days, np.ones(9), 10, units={"time": "d"})[0].start_time == T0


def test_a_rate_overrules_the_guess_that_bare_times_are_seconds(tmp_path):
    assert read_timed(tmp_path, 5 * np.arange(50), np.ones(50), 0, rate_hz=200)[0].rate_hz == 200


def test_the_header_tells_the_rate_better_than_a_few_rounded_times(tmp_path):
    text = "LabVIEW Measurement\nDelta_X\t1.953125E-5\t1.953125E-5\nX_Value\tpinion_torque\n"
    text += "0\t1\n1.953125E-5\t2\n3.90625E-5\t3\n"
    assert read(written(tmp_path, text))[0].rate_hz == pytest.approx(51_200)
