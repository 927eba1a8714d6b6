"""The latest tags and alarms of every mill, kept in memory for all three interfaces."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable

import sqlalchemy as sa

from alarms import register
from alarms.lifecycle import Alarm
from service.plant.leftovers import AlarmPath, find_leftovers
from service.plant.reading import read_tags
from service.plant.tags import MillTags, unknown_tags
from service.settings import Settings
from service.views.alarms import newest_entry_id
from service.views.mills import mill_status
from service.views.scope import Scope
from storage.database import Database
from storage.lookout import STEP_S, Sight
from storage.schema import journal

# Mills take turns, so that a large site costs no more than one of 40 mills. A change of an alarm jumps the queue.
SHORTEST_ROUND_S, MILLS_A_SECOND, MOST_AT_ONCE = 2.0, 20, 100
GRACE_S = 10.0


class TagCache:
    """Holds each mill's latest tags and alarms, so that no request of a PLC waits for the database.

    One thread refreshes it, and any may read it: entries are replaced whole.
    """

    def __init__(self, settings: Settings, database: Database, clock: Callable[[], float]) -> None:
        self.settings, self._database, self.clock = settings, database, clock
        self.round_s = max(SHORTEST_ROUND_S, len(settings.mills) / MILLS_A_SECOND)
        # The newest alarm of each key, by mill.
        self.alarms: dict[str, list[Alarm]] = {}
        # Known before any mill's tags are. They change only while the service is stopped.
        self.leftovers: dict[str, set[AlarmPath]] | None = None
        self._tags: dict[str, MillTags] = {}
        self._unknown = {name: unknown_tags(name, list(mill.drives), 0.0) for name, mill in settings.mills.items()}
        self._changed = set(settings.mills)
        self._entry_id: int | None = None

    def tags(self, mill: str) -> MillTags:
        """A mill's latest tags.

        The same object until the mill is read again. Tags that should have been read again by now are bad.
        """
        tags = self._tags.get(mill)
        return tags if tags and abs(self.clock() - tags.time) <= self.lifetime_s else self._unknown[mill]

    @property
    def lifetime_s(self) -> float:
        """How long tags stay good without being read again."""
        return 2 * self.round_s + GRACE_S

    def has_work(self, sight: Sight) -> bool:
        """Whether `refresh` would read any mill."""
        return bool(self._changed or (sight.newest_entry_id or 0) != self._entry_id or self._due(self.clock()))

    def _due(self, now: float) -> list[str]:
        # The oldest stand first.
        turn = itertools.islice(self._tags.items(), math.ceil(MILLS_A_SECOND * STEP_S))
        return [name for name, tags in turn if abs(now - tags.time) >= self.round_s - STEP_S / 2]

    def refresh(self) -> None:
        """Read the mills whose alarms have changed, and those whose turn it is."""
        with self._database.read() as connection:
            now = self.clock()
            if self.leftovers is None:
                self.leftovers = find_leftovers(connection, self.settings.mills)
            self._note_changes(connection)
            changed = sorted(self._changed)[:MOST_AT_ONCE]
            if names := list(dict.fromkeys(changed + self._due(now))):
                self._read(Scope(self.settings, connection, now), names, changed)
            self._changed.difference_update(changed)

    def _note_changes(self, connection: sa.Connection) -> None:
        newest = newest_entry_id(connection)
        if self._entry_id is not None and newest != self._entry_id:
            mills = connection.scalars(sa.select(journal.c.mill).where(journal.c.id > self._entry_id).distinct())
            self._changed |= set(mills) & self.settings.mills.keys()
        self._entry_id = newest

    def _read(self, scope: Scope, names: list[str], changed: list[str]) -> None:
        still_open, latest = register.open_by_mill(scope.connection, names), defaultdict(list)
        scope.load(names)
        for alarm in register.latest(scope.connection, changed) if changed else ():
            latest[alarm.mill].append(alarm)
        fresh = {}
        for name in names:
            self._database.make_way()
            status = mill_status(scope, name, still_open[name], only_key_figures=True)
            fresh[name] = read_tags(self.settings.mills[name], status, still_open[name], scope.now)
            # A standing alarm's value grows without an entry in the journal.
            known = latest[name] if name in changed else self.alarms[name]
            self.alarms[name] = list({each.key: each for each in (*known, *still_open[name])}.values())
        self._tags = {name: tags for name, tags in self._tags.items() if name not in fresh} | fresh
