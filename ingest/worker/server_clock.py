"""The server's time, and the reasons to doubt it.

It runs on the monotonic clock, and follows a step of the system's clock only once that step is believable. So a clock
that is wrong for a moment dates nothing. The witnesses are the last commit, the database and the senders. All limits
are chosen.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S
from ingest.pipeline.stages.sender_clock import span_in_words

log = logging.getLogger(__name__)
# A smaller change of the system's clock is followed at once, and a larger one once nothing has denied it for so long.
STEP_S, SETTLE_S = 2.0, 60.0
# Two clocks agree within this.
AGREE_S = 60.0
# How long messages wait for the clock to be set, and for how long the last commit speaks against it.
PATIENCE_S = 600.0
# A clock that has come further than this since the last commit deletes no old data until a sender agrees with it.
LEAP_S = 30 * 86_400.0


@dataclass
class _Step:
    """The system's clock is at this offset from the monotonic one, and nothing has denied that `since`."""

    offset_s: float
    since: float


class ServerClock:
    """One for each worker. A `moment` is a reading of the monotonic clock."""

    def __init__(
        self, system: Callable[[], float] | None = None, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._system, self.moment = system or time.time, monotonic
        self._offset_s = self._system() - monotonic()
        self._step: _Step | None = None
        # When it was started, or last set.
        self._began = monotonic()
        self.last_commit = 0.0
        self._behind_commit_until = -math.inf
        self._database_offset_s: float | None = None
        self._has_leapt = False
        # A live sender has agreed with it since it was last set.
        self.is_confirmed = False
        self.times_set = 0
        # For each mill whose messages lie ahead of it, how far.
        self.early_mills: dict[str, float] = {}

    def now(self) -> float:
        moment = self.moment()
        offset_s = self._system() - moment
        if abs(offset_s - self._offset_s) <= STEP_S:
            self._offset_s, self._step = offset_s, None
        elif self._step is None or abs(offset_s - self._step.offset_s) > STEP_S:
            self._step = _Step(offset_s, moment)
            if self._mends(offset_s, moment):
                self._set(offset_s)
        elif moment - self._step.since >= SETTLE_S:
            self._set(offset_s)
        return moment + self._offset_s

    def time_at(self, moment: float) -> float:
        """The time of an earlier moment, as far as is known now."""
        return moment + self._offset_s

    # The witnesses.

    def hear_commit(self, committed_at: float) -> None:
        """A mill that has just been taken over was last committed at this time, or never if that is 0."""
        now = self.now()
        if committed_at > self.last_commit and not (self.is_confirmed or self.times_set):
            self.last_commit, self._has_leapt = committed_at, now - committed_at > LEAP_S
            if committed_at > now + AGREE_S:
                self._behind_commit_until = self._began + PATIENCE_S

    def hear_database(self, database_time: float, moment: float) -> None:
        self._database_offset_s = offset_s = database_time - moment
        self.now()
        if self._step and abs(offset_s - self._offset_s) <= STEP_S:
            self._step.since = moment

    def hear_sender(self, sender_time: float, moment: float) -> None:
        """A message that came at this moment may tell whether a step of the system's clock was right."""
        if step := self._step:
            from_old_s, from_new_s = (abs(sender_time - moment - each) for each in (self._offset_s, step.offset_s))
            if from_old_s <= min(from_new_s, AGREE_S):
                step.since = max(step.since, moment)
            elif from_new_s <= AGREE_S:
                self._set(step.offset_s)

    def hear_early_sender(self, sender_time: float) -> None:
        """A step is followed at once if a message would else be refused, as after a machine has been suspended."""
        if self._step and self._offset_s < sender_time - CLOCK_LEAD_S - self.moment() <= self._step.offset_s:
            self._set(self._step.offset_s)

    def confirm(self) -> None:
        """A sender has kept pace with it. That sender may share its fault, so this ends no wait that has a cause."""
        if not (self.early_mills and self.is_behind):
            self.is_confirmed, self._has_leapt, self._behind_commit_until = True, False, -math.inf

    # What follows from them.

    @property
    def is_behind(self) -> bool:
        """Whether the last commit or the database says that it is later than this."""
        return self.is_behind_commit or (self._database_lead_s > AGREE_S and not self.is_confirmed)

    @property
    def is_behind_commit(self) -> bool:
        moment = self.moment()
        return moment < self._behind_commit_until and self.time_at(moment) < self.last_commit - AGREE_S

    @property
    def may_date_commits(self) -> bool:
        """A doubtful time must not become the witness against the next start."""
        is_young = self.moment() - self._began < PATIENCE_S
        return not (self.is_behind_commit or (is_young and (self._has_leapt or abs(self._database_lead_s) > AGREE_S)))

    def sure_time(self) -> float | None:
        """The time, unless there is any doubt of it. For what cannot be undone."""
        return None if self._has_leapt or self.problem() else self.time_at(self.moment())

    def problem(self) -> str | None:
        """Why the clock is doubted. May be called from any thread."""
        now, step, leads_s = self.time_at(self.moment()), self._step, list(self.early_mills.values())
        if self.is_behind_commit:
            cause = f"{span_in_words(self.last_commit - now)} behind its own last commit"
        elif abs(lead_s := self._database_lead_s) > AGREE_S and step is None:
            cause = f"{span_in_words(lead_s)} {'behind' if lead_s > 0 else 'ahead of'} the database's"
        elif leads_s:
            cause = f"{span_in_words(max(leads_s))} behind its senders' (or theirs are ahead)"
        elif step:
            by_s = step.offset_s - self._offset_s
            way = f"{'ahead' if by_s > 0 else 'back'} by {span_in_words(by_s)}"
            return f"the server's clock has stepped {way}; going on from {rfc3339(int(now))} until that proves right"
        else:
            return None
        return f"the server's clock reads {rfc3339(int(now))}, which is {cause}"

    @property
    def _database_lead_s(self) -> float:
        return 0.0 if self._database_offset_s is None else self._database_offset_s - self._offset_s

    def _mends(self, offset_s: float, moment: float) -> bool:
        """Whether a step takes away a doubt, or goes back from a time that nothing has borne out."""
        if abs(self._database_lead_s) > AGREE_S >= abs(self._database_lead_s + self._offset_s - offset_s):
            return True
        is_after_commit = moment + offset_s >= self.last_commit - AGREE_S
        if self.is_behind_commit:
            return is_after_commit
        is_borne_out = self.is_confirmed or moment - self._began > PATIENCE_S
        return offset_s < self._offset_s and is_after_commit and self._has_leapt and not is_borne_out

    def _set(self, offset_s: float) -> None:
        by_s = offset_s - self._offset_s
        log.warning("the server's clock was set %s by %s", "forward" if by_s > 0 else "back", span_in_words(by_s))
        self._offset_s, self._step, self._behind_commit_until = offset_s, None, -math.inf
        self.is_confirmed, self._has_leapt = False, by_s > LEAP_S
        self.times_set, self._began = self.times_set + 1, self.moment()
