"""Files of the kinds that real loggers write, through the commands."""

import functools

import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.pipeline.stages.fatigue import Fatigue
from ingest.recordings.start_log import read_start_log
from tests.ingest.recordings.reading import analysis, command
from tests.reference import T0, data_file


def analysed(name, site, *options):
    return analysis(data_file(f"files/{name}"), data_file(f"files/{site}.toml"), *options)


def printed(name, site="lrs"):
    return command("analyze", data_file(f"files/{name}"), "--config", data_file(f"files/{site}.toml"), "--mill", "m")


def figures(result):
    (start,) = (each["drives"]["a"] for each in result["starts"])
    own = [start[key] for key in ("switch_on_peak_pct", "run_up_s", "steady_mean_pct")]
    return [*own, result["damage"]["samples"], 1e9 * result["damage"]["damage"], len(result["alarms"])]


@functools.cache
def clean():
    return figures(analysed("start.csv", "lrs"))


@pytest.mark.parametrize(("name", "hour"), [("log_started.csv", 3), ("log_pi_bad.csv", 2)])
def test_a_sampled_log_has_one_start(name, hour):
    events = read_start_log(data_file(f"files/{name}"), "UTC")
    assert [each.time for each in events if each.kind == "switch_on"] == [T0 + 4 * 86_400 + 3600 * hour]


@pytest.mark.parametrize("name", ["sensorconnect_wide.csv", "sensorconnect_unit.csv"])
def test_microstrain_is_not_taken_for_stress(name, tmp_path):
    with pytest.raises(InputError, match="is in µε, but pinion_bending is configured in MPa"):
        analysed(name, "bend", "--column", "pinion_bending=7001:ch1")
    site, path = tmp_path / "strain.toml", data_file(f"files/{name}")
    strain = 'unit = "microstrain", bridge_factor = 1, track_zero = false'
    site.write_text(data_file("files/bend.toml").read_text().replace('unit = "MPa"', strain))
    result = analysis(path, site, "--column", "pinion_bending=7001:ch1")
    microstrain = [float(line.split(",")[1]) for line in path.read_text().splitlines() if line.startswith("03/14")]
    assert result["status"]["bending_range_mpa"] == pytest.approx(0.207 * np.ptp(microstrain), rel=0.05)
    assert result["reading"]["start_time"] == "2026-03-14T06:10:00Z"


def test_a_row_of_statistics_is_not_one_of_units():
    result = analysed("toa5_statistics.dat", "temp", "--column", "pinion_temp_de=3", "--column", "pinion_temp_nde=4")
    assert [each["unit"] for each in result["reading"]["channels"].values()] == ["°F", "°F"]
    assert result["status"]["delta_t_k"] == pytest.approx(15, abs=0.1)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("shaft_rate.mat", "rec.sr"),
        ("with_datetime.mat", "cannot be decoded"),
        ("struct_array.mat", ""),
        ("labview_1904.csv", "since 1904"),
        ("one_step_back.csv", "steps back"),
    ],
)
def test_the_same_start_gives_the_clean_files_result(name, note):
    result = analysed(name, "lrs")
    assert figures(result) == pytest.approx(clean(), rel=1e-3)
    assert note in " ".join(result["reading"]["notes"])
    assert (result["reading"]["start_time"] or "undated")[:10] == ("2026-03-10" if "1904" in name else "undated")


def test_an_option_overrules_a_rate_that_was_guessed():
    own = analysed("shaft_rate.mat", "lrs", "--rate", 400)["reading"]["channels"]["pinion_torque"]
    assert (own["rate_hz"], own["rate_from"]) == (400, "option")


def test_the_work_on_slow_rows_does_not_follow_the_minutes_between_them(monkeypatch, tmp_path):
    estimates, estimate = [], Fatigue.estimate
    monkeypatch.setattr(Fatigue, "estimate", lambda self, time: estimates.append(time) or estimate(self, time))
    result, last = analysed("slow_15min_7days.csv", "temp"), data_file("files/slow_15min_7days.csv").read_text()
    hot, cool = map(float, last.split()[-1].split(",")[1:])
    assert (result["reading"]["rows"], result["status"]["delta_t_k"]) == (672, pytest.approx(hot - cool))
    (tmp_path / "t.csv").write_text("time,pinion_torque\n" + "".join(f"{T0 + 900 * row},85\n" for row in range(20)))
    assert analysis(tmp_path / "t.csv", data_file("files/lrs.toml"))["damage"]["samples"] == 20
    assert len(estimates) <= 22


def test_the_gaps_are_one_number():
    done = printed("two_gaps.csv")
    assert "Gaps: 1." in done.stdout and "Gaps in its times: 1, of 0.124 s" in done.stderr


def test_a_run_up_between_two_rows_has_no_length():
    assert [each["drives"]["a"]["run_up_s"] for each in analysed("historian_60s.csv", "lrs")["starts"]] == [None] * 3
