import re
import time

import numpy as np
import pytest

from ingest.messages import Samples
from ingest.recordings.doubts import Plausibility
from tests.ingest.recordings.reading import analysis, command, written
from tests.reference import SITE, T0, reference_mill
from tests.rig import RATED_KNM, RATED_RPM, cut, running

SOUND = running(30, rate_hz=200).channels
NOISE = np.random.default_rng(0).normal(0, 0.2, 6000)


def doubts(channels, rate_hz=200.0, mill=None, now=T0 + 86_400):
    plausibility = Plausibility(mill or reference_mill(), "a", list(channels), rate_hz)
    list(plausibility.watching(cut(Samples(T0, rate_hz, channels), 700)))
    return plausibility.doubts(0.0, now)


@pytest.mark.parametrize(
    ("channels", "rate_hz", "words"),
    [
        (SOUND | {"pinion_torque": 1000 * SOUND["pinion_torque"]}, 200, "pinion_torque.*1,000 times rated"),
        (SOUND | {"pinion_torque": SOUND["pinion_torque"] / 1000}, 200, "pinion_torque.*0.1 %, though the mill runs"),
        ({"pinion_torque": SOUND["pinion_torque"] / 1000}, 200, "pinion_torque.*unless the mill stood"),
        (SOUND | {"pinion_bending": 1000 * SOUND["pinion_bending"]}, 200, "pinion_bending.*no shaft bears"),
        (SOUND, 400, "rate.*swings at about 5.9 Hz.*speed of 2.9 Hz"),
        ({"pinion_bending": SOUND["pinion_bending"]}, 100, "rate.*swings at about 1.5 Hz"),
        (SOUND | {"pinion_bending": NOISE}, 200, "rate.*does not swing"),
        (SOUND, 0.2, "rate is too low"),
    ],
)
def test_what_no_mill_does_is_doubted(channels, rate_hz, words):
    (doubt,) = doubts(channels, rate_hz)
    assert re.search(words, doubt.words)


def test_a_date_in_the_future_is_doubted():
    assert [each.subject for each in doubts(SOUND, now=T0 - 3600)] == ["clock"]


def test_sound_recordings_are_not_doubted():
    half = np.sin(np.pi * RATED_RPM / 60 * np.arange(6000) / 200)
    assert doubts(SOUND) == doubts(dict.fromkeys(SOUND, NOISE / 10)) == []
    assert doubts(SOUND | {"pinion_bending": half, "pinion_speed": SOUND["pinion_speed"] / 2}) == []
    assert doubts({"pinion_bending": half}, mill=reference_mill(starter="vsd")) == []


def test_a_simulated_start_run_and_stop_are_not_doubted(tmp_path):
    command("simulate", "--config", SITE, "--mill", "sag1", "--seconds", 15, "--rate", 200, "--out", tmp_path / "s.csv")
    for options in ([], ["--column", "pinion_speed=none"]):
        assert analysis(tmp_path / "s.csv", SITE, *options, mill="sag1")["reading"]["doubts"] == []


def test_a_reading_begins_with_its_sources_and_doubts_come_before_alarms(tmp_path):
    rows = "".join(f"{row / 100},{1000 * RATED_KNM},{RATED_RPM}\n" for row in range(600))
    path, report = written(tmp_path, "time [s],<b>[red]\x1b[2J,pinion_speed [rpm]\n" + rows), tmp_path / "r.html"
    options = [
        "--column",
        "pinion_torque=2",
        "--unit",
        "pinion_torque=kNm",
        "--start",
        f"{time.gmtime().tm_year + 2}-01-01",
    ]
    text = command("analyze", path, "--config", SITE, "--mill", "sag1", "--report", report, *options)
    assert text.stdout.startswith("pinion_torque: column 2 ") and "\x1b" not in text.stdout + text.stderr
    assert text.stdout.index("1,000 times rated") < text.stdout.index("in the future") < text.stdout.index("larms")
    assert "1,000 times rated" in report.read_text() and "<b>[red]" not in report.read_text()
    channels = analysis(path, SITE, *options[:4], mill="sag1")["reading"]["channels"]
    assert channels["pinion_speed"] == {
        "column": "column 3 'pinion_speed'",
        "column_from": "file",
        "unit": "rpm",
        "unit_from": "file",
        "rate_hz": 100,
        "rate_from": "file",
        "clock": "column 1 'time', in s with no date",
        "clock_from": "file",
    }
    assert (channels["pinion_torque"]["column_from"], channels["pinion_torque"]["unit_from"]) == ("option", "option")
