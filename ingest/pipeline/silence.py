"""Notices that a drive has stopped sending. The one rule that runs on the wall clock."""

from collections.abc import Collection

from alarms.finding import Reading
from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill

# Plants often publish a temperature only when it changes.
VALUES_PATIENCE = 5


class Silence:
    """`heard` are the kinds of message that the drive sends: only those can be missed."""

    def __init__(self, mill: Mill, drive: str, heard: list[str], value_channels: list[str], watch: Watch) -> None:
        self._limits = limits_for("stale_data", mill, drive)
        self._heard, self._watch = heard, watch
        self._silent_s = dict.fromkeys(heard, 0.0)
        self._drive, self._value_channels = drive, value_channels
        value_channels[:] = [name for name in value_channels if name in mill.drives[drive].channels]

    def hear(self, kind: str, channels: Collection[str], now: float) -> None:
        if kind not in self._heard:
            self._heard.append(kind)
        self._silent_s[kind] = 0.0
        if self._watch.holds("stale_data"):
            self._watch.declare(self._limits, now, None, "", kind)
        before = set(self._value_channels)
        self._value_channels[:] = sorted(before.union(channels) if kind == "values" else before.difference(channels))
        if not self._value_channels and "values" in self._heard:
            # Each has left the configuration or comes as samples now, so there is nothing left to miss.
            self._heard.remove("values")
            del self._silent_s["values"]
            self._watch.declare(self._limits, now, None, "", "values")

    def age(self, seconds: float, now: float) -> None:
        for kind, before_s in self._silent_s.items():
            silent_s = self._silent_s[kind] = before_s + seconds
            patience = VALUES_PATIENCE if kind == "values" and "samples" in self._heard else 1
            for severity, limit_s in self._limits.levels:
                if before_s <= limit_s * patience < silent_s:
                    what = f"the {kind} topic of drive {self._drive}"
                    advice = self._limits.rule.advice.format(what=what, limit=limit_s * patience)
                    reading = Reading(severity, silent_s, limit_s * patience, "s", advice, 1.0)
                    self._watch.declare(self._limits, now, reading, "", kind)
