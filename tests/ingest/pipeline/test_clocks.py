"""Senders whose clocks step, drift or were never set, and times that a wrong server let through."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from drivetrain.description.tag import Tag
from drivetrain.fatigue import usage
from drivetrain.times import rfc3339
from ingest.messages import Event, Refusal, Samples, Values
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.order import Gap, OrderState, Remark, ReorderBuffer
from ingest.pipeline.stages.sender_clock import SenderClockState
from ingest.pipeline.summary import summarise
from tests.reference import T0, reference_mill
from tests.rig import Rig, cut, running

HOUR_S, YEAR_S = 3600, 365 * 86_400
IN_2019 = 1_550_000_000.0
RUN_BIT = Tag(topic="plc/run", state="running")


class Site:
    """A pipeline whose server's time is `now`. It restarts from its checkpoint every few messages."""

    def __init__(self, **mill):
        self.mill, self.now, self.outputs, self._count = reference_mill(tags=[RUN_BIT], **mill), T0, [], 0
        self.pipeline = MillPipeline("sag1", self.mill)

    def at(self, now):
        self.pipeline.age(min(max(now - self.now, 0), 60))
        self.now, self._count = now, self._count + 1
        if self._count % 7 == 0:
            self.pipeline = MillPipeline("sag1", self.mill, self.saved(), now)
        return self

    def saved(self):
        output, saved = self.pipeline.take()
        self.outputs.append(output)
        return saved

    def send(self, *messages):
        for message in messages:
            self.pipeline.handle("a", message, self.now)
        return self

    def temperatures(self, seconds, delta_k, off_s=0.0):
        """One reading a second, live, dated by a clock that is off by so much."""
        for _ in range(seconds):
            self.at(self.now + 1).send(reading(self.now + off_s, delta_k))
        return self

    def blocks(self, blocks, off_s=0.0):
        for block in blocks:
            self.at(block.end).send(replace(block, time=block.time + off_s))
        return self

    def _all(self, field):
        self.saved()
        return [each for output in self.outputs for each in getattr(output, field)]

    def findings(self, rule):
        return [each for each in self._all("findings") if each.rule == rule]

    def notices(self):
        return [(each.kind, each.cause) for each in self._all("notices")]

    def starts(self):
        return [each.time for each in self._all("starts")]

    def summary(self):
        return summarise(self.mill, self.saved())

    @property
    def drive(self):
        return self.summary().drives["a"]


def reading(time, delta_k):
    # Without noise, a thermometer would pass for frozen.
    noise = np.random.default_rng(int(abs(time)) % 1000).normal(0, 0.1, 2)
    return Values(time, {"pinion_temp_de": 50 + delta_k / 2 + noise[0], "pinion_temp_nde": 50 - delta_k / 2 + noise[1]})


def steady(seconds, start=T0, indexed=True, **options):
    block = running(seconds, start=start, rate_hz=100, last=False, **options)
    return cut(block if indexed else replace(block, stream=None, index=None), 100)


def severities(findings):
    return [each.reading and each.reading.severity for each in findings]


@pytest.mark.parametrize("off_s", [-60, -HOUR_S, IN_2019 - T0, -T0], ids=["a minute", "an hour", "2019", "1970"])
def test_live_values_whose_clock_steps_back_are_judged_on_the_servers_time(off_s):
    site = Site().temperatures(20, 7).temperatures(4, 18, off_s).temperatures(76, 30, off_s)
    first = site.findings("delta_t")[0]
    # The step shows after 5 s, and the rule's delay is 60 s.
    assert (first.reading.severity, first.time) == ("critical", pytest.approx(T0 + 21 + 5 + 60, abs=0.01))
    assert [kind for kind, _ in site.notices()] == ["clock"] and not site.findings("clock")
    assert site.temperatures(3, 30).at(site.now + 2).drive.latest["delta_t"].time == T0 + 103


@pytest.mark.parametrize("off_s", [-HOUR_S, -T0], ids=["an hour", "1970"])
def test_a_backlog_whose_clock_steps_back_raises_the_alarm_that_says_why_it_is_not_judged(off_s):
    site = Site().at(T0 + 5000).send(*(reading(T0 + second, 2) for second in range(20)))
    site.send(*(reading(T0 + second + off_s, 30) for second in range(20, 120))).at(site.now + 11)
    (raised,) = site.findings("clock")
    assert raised.subject == "values" and "cannot be judged" in raised.reading.advice
    assert severities(site.send(reading(site.now, 2)).findings("clock")) == ["warning", None]


def test_a_clock_that_stands_still_raises_that_alarm_too():
    site = Site().temperatures(5, 2)
    for second in range(20):
        site.at(site.now + 1).send(Values(T0 + 5, {"pinion_temp_de": 60.0 + second, "pinion_temp_nde": 50.0}))
    assert "the same time" in site.findings("clock")[0].reading.advice


def test_so_do_blocks_whose_index_goes_on_under_one_time():
    site = Site()
    for block in steady(20):
        site.at(block.end).send(replace(block, time=T0))
    assert ([each.subject for each in site.findings("clock")], site.drive.samples) == (["samples"], 2000)


def test_repeats_and_a_buffer_sent_beside_live_values_are_no_step_and_clear_nothing():
    site = Site().temperatures(90, 30)
    site.send(*(reading(T0 + second, 30) for second in range(1, 91))).at(site.now + 30)
    for second in range(60):
        site.temperatures(1, 30).send(*(reading(T0 - 5000 + 5 * second + more, 0) for more in range(5)))
    assert set(severities(site.findings("delta_t"))) == {"critical"}
    assert not site.findings("clock") and not site.notices()


@pytest.mark.parametrize(("ahead_s", "late_s"), [(240, 0), (HOUR_S, 5 * HOUR_S)], ids=["live", "in a backlog"])
def test_one_value_that_is_dated_ahead_does_not_blind_those_that_follow(ahead_s, late_s):
    site = Site()
    for second in range(100):
        site.at(T0 + second + late_s).send(reading(T0 + second + ahead_s * (second == 10), 2 if second < 5 else 10))
    assert T0 + 65 <= site.findings("delta_t")[0].time <= T0 + 72
    assert site.drive.data_time == T0 + 99


def test_times_that_a_server_a_year_ahead_let_through_blind_neither_values_nor_starts():
    site = Site()

    def tell(running):
        site.at(site.now + 100).pipeline.handle_tag(RUN_BIT, site.now, float(running), site.now)

    for bit in (0, 1, 0):
        tell(bit)
    site.at(T0 + YEAR_S).temperatures(3, 2)
    tell(0)
    site.at(T0 + 400)
    tell(1)
    site.temperatures(70, 12)
    assert site.starts() == [T0 + 200, T0 + 500] and site.summary().starts_30d == 2
    assert site.findings("delta_t")[0].time == T0 + 501 + 60
    assert (site.drive.state, site.drive.data_time) == ("starting", T0 + 570)


@pytest.mark.parametrize("off_s", [-HOUR_S, -T0, 120, YEAR_S])
def test_an_index_carries_a_live_senders_samples_values_and_events_over_a_step_of_its_clock(off_s):
    site, blocks = Site(), steady(60, amplitude_mpa=40)
    site.blocks(blocks[:20])
    for block in blocks[20:40]:
        site.blocks([block], off_s).send(reading(block.time + off_s, 2))
    site.send(Event(T0 + 39.5 + off_s, "aligned")).blocks(blocks[40:])
    calm = Site().blocks(blocks)
    assert (site.drive.samples, site.drive.sampled_until, site.drive.latest["delta_t"].time) == (6000, T0 + 60, T0 + 39)
    assert site.findings("bending_range") == calm.findings("bending_range") != []
    records = [each for output in site.outputs for each in output.drives["a"].records]
    assert [each.time for each in records if each.kind == "event"] == [T0 + 39.5]
    assert [kind for kind, _ in site.notices()] == ["clock"]


def test_a_clock_that_was_fast_and_is_put_right_is_followed():
    site, blocks = Site(), steady(40)
    site.blocks(blocks[:20], 200).blocks(blocks[20:])
    assert (site.drive.samples, site.drive.sampled_until, site.drive.data_time) == (4000, T0 + 40, T0 + 40)


def test_one_block_dated_ahead_in_a_backlog_leaves_no_unmeasured_time():
    site, blocks = Site().at(T0 + 10 * HOUR_S), steady(30)
    blocks[10] = replace(blocks[10], time=blocks[10].time + HOUR_S)
    drive = site.send(*blocks).drive
    assert (drive.samples, drive.sampled_until) == (3000, T0 + 30)
    assert drive.book.total[usage.GAP_S] == pytest.approx(0, abs=1.001)


def test_old_recordings_that_are_sent_out_of_order_keep_their_own_times():
    site, blocks = Site().at(T0 + 90 * 86_400), steady(20)
    site.send(*blocks[:10], *(replace(block, time=block.time - 86_400) for block in blocks[10:]))
    assert site.drive.latest["pinion_torque"].time == pytest.approx(T0 - 86_400 + 20, abs=3)


@pytest.mark.parametrize("off_s", [-HOUR_S, -T0, -30])
def test_live_blocks_without_a_stream_are_counted_again_after_a_step_back_and_the_rest_is_reported(off_s):
    site, blocks = Site(), steady(100, indexed=False)
    site.blocks(blocks[:60]).blocks(blocks[60:], off_s)
    # Five blocks pass before the step is sure.
    assert (site.drive.samples, site.drive.lost_samples, site.drive.sampled_until) == (9500, 500, T0 + 100)
    assert any("left out as repeats" in cause for _, cause in site.notices())


def test_a_backlog_of_such_blocks_is_reported_and_raises_the_alarm():
    site, blocks = Site().at(T0 + 5000), steady(100, indexed=False)
    site.send(*blocks[:60]).at(site.now + 3).send(*(replace(each, time=each.time - 45.5) for each in blocks[60:90]))
    assert [each.subject for each in site.at(site.now + 11).findings("clock")] == ["samples"]
    assert site.drive.samples == 6000 and "late" in dict(site.notices())


def test_one_block_without_a_stream_that_is_dated_ahead_costs_only_itself():
    site, blocks = Site(), steady(60, indexed=False)
    site.blocks(blocks[:20]).blocks(blocks[20:21], 240).blocks(blocks[21:])
    assert (site.drive.samples, site.drive.lost_samples, site.drive.sampled_until) == (5900, 100, T0 + 60)


def test_a_sender_that_reboots_into_1970_is_live_again_within_seconds():
    site = Site().blocks(steady(20)).blocks(steady(40, start=T0 + 60, amplitude_mpa=50), -T0 - 60)
    assert (site.drive.samples, site.drive.sampled_until) == (6000, T0 + 100)
    assert T0 + 60 < site.findings("bending_range")[0].time < T0 + 100


@pytest.mark.parametrize("after_a_start", [False, True])
@pytest.mark.parametrize("stopped_at", [5.0, IN_2019])
def test_a_stop_from_a_clock_that_was_never_set_gives_no_standing_time(stopped_at, after_a_start):
    site = Site(channels=[])
    site.send(*[Event(T0, "switch_on")] * after_a_start).at(T0 + 600).send(Event(stopped_at, "switch_off"))
    assert severities(site.at(T0 + 700).findings("clock")) == ["warning"] * after_a_start
    site.at(T0 + 900).send(Event(T0 + 900, "switch_on"))
    assert not site.findings("unbarred_start") and site.starts()[-1] == T0 + 900


def test_a_first_boot_dated_2019_is_neither_a_gap_nor_a_standstill_of_years():
    site = Site()
    rest = {name: np.zeros(500) for name in ("pinion_torque", "pinion_bending", "pinion_speed")}
    site.send(Event(IN_2019, "switch_off"), Samples(IN_2019, 100.0, rest, "boot", 0, True))
    site.at(T0 + 100).send(Samples(T0 + 95, 100.0, rest, "next", 0, True))
    assert (site.drive.book.total[usage.GAP_S], site.drive.gaps) == (0, 0)
    assert site.drive.unbarred_since > T0


def test_an_outage_of_years_that_the_server_has_seen_is_a_gap():
    site = Site().blocks(steady(5)).blocks(steady(5, start=T0 + 5 + 2 * YEAR_S))
    assert site.drive.book.total[usage.GAP_S] == pytest.approx(2 * YEAR_S)


@pytest.mark.parametrize(("ppm", "told"), [(100, 0), (-100, 0), (5000, 1)])
def test_a_drift_is_followed_quietly_and_a_wrong_rate_is_still_reported(ppm, told):
    state, out = OrderState(), []
    for second in range(0, 12 * HOUR_S, 10):
        block = Samples(T0 + second * (1 + ppm / 1e6), 10.0, {"x": np.zeros(100)}, "s", 10 * second)
        out += ReorderBuffer(state).offer(block, math.inf)
    assert state.origin + state.counted / 10 == pytest.approx(T0 + 12 * HOUR_S * (1 + ppm / 1e6), abs=2.1)
    assert min(sum(isinstance(each, Remark | Gap) for each in out), 1) == told


def test_a_message_from_the_future_is_refused_and_leaves_nothing_behind():
    site = Site().temperatures(3, 2)
    before = site.saved()
    for message in (reading(T0 + HOUR_S, 2), Event(T0 + HOUR_S, "trip"), *steady(1, T0 + HOUR_S)):
        with pytest.raises(Refusal, match="ahead of the server"):
            site.send(message)
    assert site.saved() == before


def test_a_checkpoint_that_an_earlier_release_left_a_year_ahead_works_again():
    site = Site().at(T0 + YEAR_S).blocks(steady(5, start=T0 + YEAR_S)).temperatures(3, 2).at(T0 + YEAR_S + 20)
    site.pipeline.state.drives["a"].clock = SenderClockState()
    site.pipeline = MillPipeline("sag1", site.mill, site.saved())
    for block in steady(80):
        site.blocks([block]).send(reading(block.time, 12))
    assert (site.drive.sampled_until, site.drive.data_time) == (T0 + 80, T0 + 80)
    assert T0 + 60 <= site.findings("delta_t")[0].time <= T0 + 65
    assert usage.sampled_s(site.drive.book.recent) == pytest.approx(80, abs=3)


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_disorder_across_a_pause_is_no_wrong_time(indexed, seed):
    messages = []
    for start in (T0, T0 + 200):
        blocks = steady(15, start, indexed)
        messages += [each for block in blocks for each in (block, reading(block.time, 2))]
        messages += [Samples(start + 15, 100.0, {}, blocks[0].stream, 1500, True)] * indexed
    places = np.arange(len(messages)) + np.random.default_rng(seed).uniform(0, 12, len(messages))
    site = Site().at(T0 + HOUR_S).send(*(messages[at] for at in np.argsort(places)))
    drive = site.at(site.now + 20).at(site.now + 20).drive
    assert (drive.samples, drive.lost_samples, site.notices()) == (3000, 18_500, [])
    rollups = [each for output in site.outputs for each in output.drives["a"].seconds if "delta_t" in each.buckets]
    assert [each.time - T0 for each in rollups] == [*range(15), *range(200, 215)]


def test_a_block_that_was_dated_ahead_is_not_counted_twice_once_its_stream_is_set_back():
    site, blocks = Site().at(T0 + 5 * HOUR_S), steady(30, indexed=False)
    wrong = replace(blocks[10], time=blocks[10].time + HOUR_S)
    for some in (blocks[:10], [wrong], blocks[11:20], [wrong, *blocks[5:10]], blocks[20:]):
        site.send(*some).at(site.now + 20)
    assert (site.drive.samples, site.drive.sampled_until) == (3000, T0 + 30)


def test_blocks_that_were_dated_ahead_are_plain_repeats_whatever_the_servers_clock_says_later():
    site, blocks = Site(), steady(20)
    site.blocks(blocks[:10]).blocks(blocks[10:], 86_400)
    site.at(T0 + YEAR_S).send(*(replace(block, time=block.time + 86_400) for block in blocks[10:]))
    assert (site.drive.samples, [kind for kind, _ in site.notices()]) == (2000, ["clock"])


@pytest.mark.parametrize("off_s", [-15 * HOUR_S, IN_2019 - T0])
def test_a_stop_that_first_shows_a_step_back_is_made_up_for_and_hides_no_start(off_s):
    site = Site()
    for after_s, runs, wrong_s in ((0, 0, 0), (100, 1, 0), (100, 0, off_s), (13 * HOUR_S, 1, off_s)):
        site.at(site.now + after_s).pipeline.handle_tag(RUN_BIT, site.now + wrong_s, runs, site.now)
    assert site.starts() == [T0 + 100, site.now]
    assert site.findings("unbarred_start")[0].reading.value == pytest.approx(13)
    assert severities(site.findings("clock")) == ["warning", None]


def test_a_state_that_merely_comes_late_is_not_made_up_for():
    site = Site()
    for now_s, runs, time_s in ((0, 0, 0), (100, 1, 100), (101, 0, 50), (700, 1, 700)):
        site.at(T0 + now_s).pipeline.handle_tag(RUN_BIT, T0 + time_s, runs, site.now)
    assert site.starts() == [T0 + 100] and not site.pipeline.state.tags_behind


def test_a_recording_that_is_sent_after_a_newer_one_does_not_take_the_drives_time_back(sqlite):
    rig = Rig(sqlite).send(running(20, start=T0 + after_s) for after_s in (0, 20 * 86_400, 20))
    assert rig.get("mills/sag1")["drives"]["a"]["data_time"] == rfc3339(T0 + 20 * 86_400 + 20)
