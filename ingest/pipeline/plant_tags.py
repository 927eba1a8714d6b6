"""The way of the plant's own tags into a mill's pipeline: a channel's become values, and a state's become events."""

import math
from collections.abc import Callable, Iterable

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.messages import CLOCK_LEAD_S, Event, Message, Values
from ingest.pipeline.checkpoint import MillState
from ingest.pipeline.drive import DrivePipeline
from ingest.pipeline.output import Result
from ingest.pipeline.stages.holding import RUN_BIT
from ingest.pipeline.stages.order import future_refusal
from ingest.pipeline.stages.sender_clock import Placement
from ingest.tags import EDGES, key_of_tag

MOST_STATES_BEHIND = 32


class PlantTags:
    """`handle`, `hear_time` and `collect` are the steps of the mill's pipeline that tags share with other messages."""

    def __init__(
        self,
        mill: Mill,
        state: MillState,
        drives: dict[str, DrivePipeline],
        handle: Callable[[str, Message, float, float], None],
        hear_time: Callable[[str, Placement, float], None],
        collect: Callable[[str, Iterable[Result]], None],
    ) -> None:
        self._mill, self._state, self._drives = mill, state, drives
        self._handle, self._hear_time, self._collect = handle, hear_time, collect
        self._has_power = any("motor_power" in drive.channels for drive in mill.drives.values())

    def take(self, tag: Tag, time: float, value: float, now: float) -> None:
        """Take in a new value of a tag."""
        drive, key = self._mill.drive_of(tag), key_of_tag(tag)
        if tag.channel:
            self._handle(drive, Values(time, {tag.channel: value}), now, 0.0)
        elif tag.state and not math.isnan(value):
            # The first value tells how things stand, not that they have just changed.
            then, was = self._state.tags.get(key, (None, bool(value)))
            placement = self._drives[drive].timing.place_state(key, time, value, now, before=(then, was))
            if (time := placement.time) > now + CLOCK_LEAD_S:
                raise future_refusal(time, now)
            for missed_at, missed in self._missed_states(key, placement, bool(value)):
                self._take_state(tag, missed_at, missed, now)
            self._hear_time(drive, placement, now)
            then = self._state.tags.get(key, (time, was))[0]
            # A coarse clock may give several changes the same time.
            if time == then or (time > then and placement.verdict != "repeat"):
                self._take_state(tag, time, bool(value), now)
                self._hold_run_bit(tag, time, value, now)
        else:
            self._hold_run_bit(tag, min(time, now), value, now)

    def restate(self, tag: Tag, time: float, value: float, now: float) -> None:
        """Take in how a tag that is sent on change stands at a time, though it may have changed long before."""
        drive = self._mill.drive_of(tag)
        if tag.channel:
            self._collect(drive, self._drives[drive].restate(Values(time, {tag.channel: value}), now))
        elif self._state.tags.get(key_of_tag(tag), (0.0, None))[1] == value:
            self._hold_run_bit(tag, time, value, now)
        else:
            then, _ = self._state.tags.get(key_of_tag(tag), (-math.inf, None))
            self.take(tag, time if time > then else max(now, then), value, now)

    def _hold_run_bit(self, tag: Tag, time: float, value: float, now: float) -> None:
        if tag.state == RUN_BIT and self._mill.holds(tag):
            self.restate_run_bit(self._mill.drive_of(tag), time, value, now)

    def restate_run_bit(self, drive: str, time: float, value: float, now: float) -> None:
        """Take in how a drive's run bit stands, or NaN if that is not known. Its changes come as events."""
        self._collect(drive, self._drives[drive].restate(Values(time, {RUN_BIT: value}), now))

    def vouch_for(self, tags: Iterable[Tag], time: float, now: float) -> None:
        """The source of these tags was alive at this time, so the values that are held of them still stood."""
        for drive, names in self.by_drive(tag for tag in tags if self._mill.holds(tag)).items():
            self._collect(drive, self._drives[drive].vouch(time, names, now))

    def lose(self, tags: Iterable[Tag], now: float) -> None:
        """These tags have no value until they are sent again."""
        for drive, names in self.by_drive(tag for tag in tags if tag.channel or self._mill.holds(tag)).items():
            self._collect(drive, self._drives[drive].lose(names, now))

    def trend_history(self, tag: Tag, time: float, value: float, now: float) -> None:
        """Take in a reading that its source marks as history. It is trended, and not judged."""
        if tag.channel and time <= now + CLOCK_LEAD_S:
            drive = self._mill.drive_of(tag)
            self._collect(drive, self._drives[drive].history(tag.channel, time, value))

    def by_drive(self, tags: Iterable[Tag]) -> dict[str, list[str]]:
        """The channels and run bits among these tags."""
        names: dict[str, list[str]] = {}
        for tag in tags:
            if tag.channel or tag.state == RUN_BIT:
                names.setdefault(self._mill.drive_of(tag), []).append(tag.channel or RUN_BIT)
        return names

    def _take_state(self, tag: Tag, time: float, value: bool, now: float) -> None:
        key = key_of_tag(tag)
        then, was = self._state.tags.get(key, (time, value))
        if tag.state and was != value and (event := EDGES[tag.state][was]):
            # A bit that is polled slowly shows a start well after the power does.
            is_late = self._has_power and not self._mill.holds(tag)
            self._handle(self._mill.drive_of(tag), Event(time, event), now, time - then if is_late else 0)
        self._state.tags[key] = (time, value)

    def _missed_states(self, key: str, placement: Placement, value: bool) -> list[tuple[float, bool]]:
        """Keep a state that is dated too early. Once the step of its clock is known, returns those kept, put right.

        A stop that stayed missed would hide the start after it, which then looks like no change.
        """
        behind, (then, _) = self._state.tags_behind, self._state.tags.get(key, (math.inf, value))
        if placement.verdict == "behind" and placement.time < then:
            kept = behind.setdefault(key, [])
            if not kept or kept[-1][1] != value:
                kept[:] = [*kept[1 - MOST_STATES_BEHIND :], (placement.time, value)]
        elif behind and placement.verdict not in ("behind", "repeat"):
            kept = [(time + placement.offset_s, each) for time, each in behind.pop(key, [])]
            return sorted(each for each in kept if placement.offset_s > 0 and then < each[0] < placement.time)
        return []
