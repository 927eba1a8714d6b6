"""Notices that a drive has stopped sending. The one rule that runs on the wall clock."""

from alarms.finding import Reading
from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill

# Plants often publish a temperature only when it changes.
VALUES_PATIENCE = 5


class Silence:
    """`heard` are the kinds of message that the drive has ever sent: only those can be missed."""

    def __init__(self, mill: Mill, drive: str, heard: list[str], watch: Watch) -> None:
        self._limits = limits_for("stale_data", mill, drive)
        self._heard, self._watch = heard, watch
        self._silent_s = dict.fromkeys(heard, 0.0)
        self._drive = drive

    def hear(self, kind: str, now: float) -> None:
        if kind not in self._heard:
            self._heard.append(kind)
        self._silent_s[kind] = 0.0
        if self._watch.holds("stale_data"):
            self._watch.declare(self._limits, now, None, "", kind)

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
