"""Files as loggers leave them. What is sent must be the logger's own samples, each once."""

import itertools
import os
import shutil
import threading
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from drivetrain.description import Mill
from drivetrain.simulation import Behaviour, Rest, Run
from drivetrain.simulation.dynamics import simulate
from ingest.collecting.file_sender import FileSender
from ingest.collecting.status import Reporter
from ingest.messages import Samples, Values
from tests.ingest.collecting.plcs import Heard
from tests.reference import T0, mill_table
from tests.rig import Rig
from tests.servers import wait_for

RATE_HZ = 100
SIGNAL = np.round(np.random.default_rng(5).normal(0, 20, 60 * RATE_HZ), 3)


class MemorySpool(Heard):
    """Stands in for the forwarder. It fails at commit number `fails_at`, as a process does that is killed."""

    waiting_bytes = 0

    def __init__(self):
        super().__init__()
        self._progress, self.fails_at, self.commits = {}, None, 0

    def add(self, messages, progress=None, always=False):
        self.commits += bool(progress)
        if progress and self.commits == self.fails_at:
            raise SystemExit
        self.packets += messages
        self._progress |= progress or {}

    def progress(self):
        return dict(self._progress)


class Logger:
    def __init__(self, folder):
        self.folder, self.spool, self.keys, self.channels = folder, MemorySpool(), {}, ["pinion_bending"]

    def write(self, name, begin_s, end_s, clock="dates", written=None, shift_s=0.0):
        rows = range(round(begin_s * RATE_HZ), round(end_s * RATE_HZ))
        stamp = {
            "dates": lambda row: datetime.fromtimestamp(T0 + shift_s + row / RATE_HZ, UTC).isoformat(
                "T", "milliseconds"
            ),
            "runs on": lambda row: f"{row / RATE_HZ:.2f}",
            "from 0": lambda row: f"{(row - rows[0]) / RATE_HZ:.2f}",
        }[clock]
        (self.folder / name).write_text(
            "time,pinion_bending\n" + "".join(f"{stamp(row)},{SIGNAL[row]}\n" for row in rows)
        )
        if written:
            os.utime(self.folder / name, (T0 + written, T0 + written))

    def collect(self, scans=3):
        """Starts a collector, which looks at the folder so many times. A look is a second after the last."""
        source = {"kind": "folder", "path": str(self.folder), "settle_s": 0.5} | self.keys
        mill = Mill.model_validate(mill_table(channels=self.channels, sources=[source]) | {"trunnions": {}})
        reporter = Reporter(self.spool, "mills/sag1", "folder", "drop")
        sender = FileSender(mill.sources[0], mill, "UTC", "mills/sag1/a", self.spool, reporter)
        for second in range(scans):
            sender.look(float(second))
        return self.streams

    @property
    def streams(self):
        """Each as its start and its samples. Indexes must follow on, and each stream but the last must be ended."""
        found = []
        for _, blocks in itertools.groupby(
            (m for m in self.spool.messages if isinstance(m, Samples)), lambda each: each.stream
        ):
            blocks = list(blocks)
            assert [each.index for each in blocks] == [0, *itertools.accumulate(each.length for each in blocks[:-1])]
            samples = [value for each in blocks for value in each.channels.get("pinion_bending", [])]
            found.append((round(blocks[0].time - T0, 2), samples, blocks[-1].last))
        assert all(is_ended for _, _, is_ended in found[:-1])
        return [each[:2] for each in found]

    @property
    def skipped(self):
        return [each["skipped"] for each in self.spool.reports if "skipped" in each]


def signal(begin_s, end_s):
    return SIGNAL[round(begin_s * RATE_HZ) : round(end_s * RATE_HZ)].tolist()


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path)


def test_dated_files_go_by_their_dates_join_up_and_leave_a_gap_where_one_is_missing(logger):
    for name, begin_s in (("c.csv", 0), ("a.csv", 10), ("b.csv", 40)):
        logger.write(name, begin_s, begin_s + 10)
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in logger.folder.iterdir()}
    assert logger.collect() == [(0, signal(0, 20)), (40, signal(40, 50))] == logger.collect()
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in logger.folder.iterdir()} == before


@pytest.mark.parametrize("clock", ["runs on", "from 0"])
def test_undated_files_that_were_copied_together_go_by_their_numbers_and_end_when_they_were_written(logger, clock):
    for number in range(12):
        logger.write(f"log{number}.csv", 5 * number, 5 * number + 5, clock, written=1000 - number / 10)
    ((start_s, samples),) = logger.collect()
    assert samples == signal(0, 60) and start_s == pytest.approx(1000 - 60, abs=6)


def test_undated_files_join_if_they_were_written_one_after_the_other_and_not_over_a_pause(logger):
    for number, written in enumerate((110, 122.5, 500)):
        logger.write(f"log{number}.csv", 10 * number, 10 * number + 10, "from 0", written)
        streams = logger.collect()
    assert streams == [(100, signal(0, 20)), (490, signal(20, 30))]


def test_a_date_in_the_name_places_a_file_that_has_none_within(logger):
    logger.keys = {"timezone": "Africa/Johannesburg"}
    for name, begin_s in (("2026-01-01_02-00-00", 0), ("2026-01-01_02-00-10", 10), ("20260101T000040Z", 40)):
        logger.write(f"sag1_{name}.csv", begin_s, begin_s + 10, "from 0")
    assert logger.collect() == [(0, signal(0, 20)), (40, signal(40, 50))]


@pytest.mark.parametrize("clock", ["dates", "runs on", "from 0"])
def test_a_file_that_grows_is_rotated_and_is_begun_again_gives_each_sample_once(logger, clock):
    for end_s in (5, 12):
        logger.write("current.csv", 0, end_s, clock, written=end_s)
        logger.collect()
    logger.write("current.csv", 0, 20, clock, written=20)
    (logger.folder / "current.csv").rename(logger.folder / "old.csv")
    logger.write("current.csv", 20, 26, clock, written=26)
    logger.write("later.csv", 26, 30, clock, written=30)
    os.utime(logger.folder / "old.csv", (T0 + 20, T0 + 20))
    assert logger.collect() == [(0, signal(0, 30))] and not logger.skipped


def test_a_copy_and_the_same_recording_in_another_format_are_not_counted_again(logger):
    logger.write("run.csv", 0, 10)
    logger.collect()
    shutil.copy(logger.folder / "run.csv", logger.folder / "run - Copy.csv")
    timing = {
        "wf_start_time": np.datetime64("2026-01-01T00:00:04"),
        "wf_increment": 1 / RATE_HZ,
        "wf_start_offset": 0.0,
    }
    with TdmsWriter(logger.folder / "run.tdms") as writer:
        writer.write_segment([ChannelObject("mill", "pinion_bending", np.array(signal(4, 15)), timing)])
    assert logger.collect() == [(0, signal(0, 15))]
    assert [each[:27] for each in logger.skipped] == ["6 s of run.tdms are left ou"]


def test_undated_files_that_hold_the_same_are_each_counted(logger):
    for number in range(3):
        logger.write(f"log{number}.csv", 0, 10, "from 0", written=100 + 10 * number)
    assert logger.collect() == [(90, 3 * signal(0, 10))]


@pytest.mark.parametrize("clock", ["dates", "from 0"])
def test_a_file_that_stops_anywhere_in_a_line_gives_only_whole_rows_and_no_complaint(logger, clock):
    logger.write("log.csv", 0, 10, clock)
    whole = (logger.folder / "log.csv").read_bytes()
    negative = whole.index(b",-", len(whole) // 2)
    for end in (negative - 2, negative + 1, negative + 2, negative + 4, len(whole) - 4, len(whole)):
        (logger.folder / "log.csv").write_bytes(whole[:end])
        ((_, samples),) = logger.collect(scans=5)
        assert samples == signal(0, 10)[: len(samples)]
    assert samples == signal(0, 10) and not logger.skipped


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_last_line_without_an_end_is_sent_once_a_newer_file_comes_or_none_does(logger, goes_on):
    logger.keys = {"every_s": 3.0}
    logger.write("log1.csv", 0, 10)
    (logger.folder / "log1.csv").write_bytes((logger.folder / "log1.csv").read_bytes().rstrip())
    assert logger.collect() == [(0, signal(0, 9.99))]
    if goes_on:
        logger.write("log2.csv", 10, 20)
    assert logger.collect(scans=3 if goes_on else 12) == [(0, signal(0, 20 if goes_on else 10))]


def test_files_that_overlap_by_a_moment_give_that_moment_once(logger):
    for number, span in enumerate([(0, 10.5), (10, 20.01), (20, 30)]):
        logger.write(f"{number}.csv", *span)
    assert logger.collect() == [(0, signal(0, 30))] and not logger.skipped


def test_bad_files_are_reported_once_and_stepped_over_and_count_once_they_are_mended(logger):
    logger.write("1.csv", 0, 10)
    logger.write("2.csv", 10, 20)
    logger.write("3.csv", 20, 30)
    logger.write("future.csv", 30, 40, shift_s=time.time() - T0 + 7200)
    with (logger.folder / "2.csv").open("a") as file:
        file.write("2026-01-01T00:00:11.000+00:00,1.5\n")
    (logger.folder / "photo.jpg").write_bytes(b"\xff\xd8\xff\xe0" + bytes(range(256)))
    for name in ("empty.csv", "4.csv.part", ".hidden", "~$log.xlsx"):
        (logger.folder / name).write_text("" if name == "empty.csv" else "half of something")
    assert logger.collect(scans=9) == [(0, signal(0, 10)), (20, signal(20, 30))]
    backwards, future, photo = sorted(logger.skipped)
    assert "2.csv is left out: line 1002" in backwards and "--" not in backwards
    assert "check the logger's clock" in future and photo.startswith("photo.jpg")
    logger.write("2.csv", 10, 20)
    assert logger.collect()[2:] == [(10, signal(10, 20))]


def test_the_keys_of_a_source_are_the_options_of_analyze(logger):
    logger.keys = {"pattern": "**/*.txt", "rate": 50.0, "decimal": "comma"}
    logger.keys |= {"column": {"pinion_bending": 2}, "unit": {"pinion_bending": "kPa"}}
    (logger.folder / "day 1").mkdir()
    (logger.folder / "day 1" / "a.txt").write_text("A;B\n" + "1;2500,5\n1;-1000,0\n" * 50)
    logger.write("other.csv", 0, 10)
    ((_, samples),) = logger.collect()
    assert samples == pytest.approx([2.5005, -1.0] * 50) and logger.spool.messages[0].rate_hz == 50


def test_rows_that_are_minutes_apart_go_as_values(logger):
    rows = "".join(f"2026-01-01T00:{minute:02}:00Z,{minute}\n" for minute in range(0, 60, 15))
    (logger.folder / "slow.csv").write_text("time,pinion_bending\n" + rows)
    assert logger.collect() == []
    assert logger.spool.messages == [
        Values(pytest.approx(T0 + 60 * at), {"pinion_bending": at}) for at in (0, 15, 30, 45)
    ]


def test_an_export_on_change_goes_as_values_once_though_it_grows(logger):
    logger.channels, path = ["pinion_temp_de", "pinion_temp_nde"], logger.folder / "export.csv"
    rows = [(0, "de", 50), (0, "nde", 45), (7, "de", 51), (30, "nde", 46), (45, "de", 52), (50, "nde", 47)]
    for count in (4, 6):
        lines = (f"pinion_temp_{end},2026-01-01T00:00:{at:02}Z,{value}\n" for at, end, value in rows[:count])
        path.write_text("tag,time,value\n" + "".join(lines))
        logger.collect()
    sent = [(each.time - T0, *each.values.values()) for each in logger.spool.messages]
    assert sent == [(0, 50, 45), (7, 51, 45), (30, 51, 46), (45, 52, 46), (50, 52, 47)]


@pytest.mark.parametrize(("torque_knm", "is_doubted"), [(280_000, True), (280, False), (0.2, False)])
def test_a_file_in_the_wrong_unit_is_reported_and_one_of_a_standing_mill_is_not(logger, torque_knm, is_doubted):
    logger.channels = ["pinion_torque"]
    rows = "".join(f"{T0 + row / 10},{torque_knm}\n" for row in range(200))
    (logger.folder / "log.csv").write_text("time,pinion_torque\n" + rows)
    logger.collect()
    assert ("unit of pinion_torque is probably wrong" in logger.spool.reports[-1].get("problem", "")) == is_doubted


def test_a_folder_that_is_away_or_gets_no_more_files_is_reported_and_its_stream_is_ended(logger):
    logger.keys = {"every_s": 2.0}
    logger.write("log.csv", 0, 10)
    logger.collect(scans=9)
    assert logger.spool.messages[-1].last and "no new file" in logger.spool.reports[-1]["problem"]
    logger.folder = logger.folder / "share"
    logger.collect()
    assert "No such file" in logger.spool.reports[-1]["problem"]


@pytest.mark.parametrize("clock", ["dates", "runs on", "from 0"])
def test_a_collector_that_dies_at_any_commit_sends_each_sample_once(logger, clock):
    for number, (begin_s, end_s) in enumerate(((0, 45), (45, 50), (50, 60))):
        logger.write(f"log{number}.csv", begin_s, end_s, clock, written=end_s)
    expected, commits = logger.collect(), logger.spool.commits
    assert [samples for _, samples in expected] == [signal(0, 60)] and commits > 6
    for fails_at in range(1, commits + 1):
        logger.spool = MemorySpool()
        logger.spool.fails_at = fails_at
        with pytest.raises(SystemExit):
            logger.collect()
        assert logger.collect() == expected


def test_files_dropped_beside_a_collector_that_is_killed_at_random_give_the_whole_signals_damage_and_starts(
    site, sqlite, tmp_path
):
    names, rng = ["pinion_torque", "pinion_bending", "pinion_speed"], np.random.default_rng(11)
    table = mill_table(channels=names) | {"trunnions": {}}
    steps = [Rest(5), *[Run(20, Behaviour(bending_range_mpa=70)), Rest(10)] * 2]
    blocks = list(simulate(Mill.model_validate(table), steps, start_time=T0, rate_hz=500, seed=4))
    whole = {name: np.round(np.concatenate([each.channels[name] for each in blocks]), 3) for name in names}
    rows = np.column_stack([T0 + np.arange(len(whole[names[0]])) / 500, *whole.values()])
    reference = Rig(sqlite, table).send([Samples(T0, 500.0, whole, "whole", 0, last=True)])

    (drop := tmp_path / "drop").mkdir()
    site.database_url = f"sqlite:///{tmp_path / 'served.db'}"
    site.configure({"sag1": table | {"sources": [{"kind": "folder", "path": "drop", "settle_s": 0.1, "every_s": 2}]}})
    service, parts = site.serve(), np.split(rows, np.sort(rng.choice(len(rows), 9, replace=False)))
    for number, part in enumerate(parts):
        np.savetxt(drop / f"log{number}.csv", part, "%.3f", ",", header=",".join(["time", *names]), comments="")
        for _ in range(2):
            collector = site.collect()
            # The moment of the kill is the test's input.
            threading.Event().wait(rng.uniform(0.15, 0.6))
            collector.kill()
    site.collect()
    expected = reference.drive("damage")
    service.wait_for_samples(len(rows))
    wait_for(
        lambda: (
            service.damage()["methods"]["critical_plane"]["damage"]
            == pytest.approx(expected["methods"]["critical_plane"]["damage"], rel=1e-9)
        ),
        what=service.damage,
    )
    assert (service.damage()["samples"], service.damage()["gaps"]) == (len(rows), [])
    starts = [[each["time"][:21] for each in own.items("mills/sag1/starts")] for own in (service, reference)]
    assert starts[0] == starts[1] and len(starts[0]) == 2 and not service.items("rejects")
