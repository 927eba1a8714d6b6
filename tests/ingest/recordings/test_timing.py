from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivetrain.errors import InputError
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
