"""The periods of reports, and when each is due. They are calendar days, so a clock change neither skips nor repeats."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Literal, get_args
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from alarms.delivery import queue
from service.reports.settings import Reports
from storage.database import upsert
from storage.schema import report_marks

PeriodName = Literal["daily", "weekly", "monthly"]
PERIODS: tuple[PeriodName, ...] = get_args(PeriodName)
# Of each kind, after the service has been away.
MOST_CAUGHT_UP = 7


@dataclass(frozen=True)
class Period:
    name: PeriodName
    first: date

    @classmethod
    def around(cls, name: PeriodName, day: date) -> "Period":
        """A week begins on Monday."""
        return cls(name, day - timedelta({"daily": 0, "weekly": day.weekday(), "monthly": day.day - 1}[name]))

    @property
    def previous(self) -> "Period":
        return Period.around(self.name, self.first - timedelta(1))

    @property
    def day_after(self) -> date:
        return Period.around(
            self.name, self.first + timedelta({"daily": 1, "weekly": 7, "monthly": 31}[self.name])
        ).first

    def span(self, zone: ZoneInfo) -> tuple[float, float]:
        return _moment(self.first, time(), zone), _moment(self.day_after, time(), zone)


def _moment(day: date, clock: time, zone: ZoneInfo) -> float:
    """A time that a clock change skips comes an hour late, and one that it repeats counts the first time."""
    return datetime.combine(day, clock, zone).timestamp()


def last_finished(name: PeriodName, now: float, zone: ZoneInfo) -> Period:
    return Period.around(name, datetime.fromtimestamp(now, zone).date()).previous


def queue_due_reports(connection: sa.Connection, reports: Reports, zone: ZoneInfo, now: float) -> None:
    """The mark and the mails are one transaction. Nothing is sent for periods due before it was configured."""
    marks: dict[str, str] = dict(connection.execute(report_marks.select().with_for_update()).all())
    for name in PERIODS:
        if not (addresses := getattr(reports, name)):
            if name in marks:
                connection.execute(report_marks.delete().where(report_marks.c.period == name))
            continue
        period = last_finished(name, now, zone)
        if now < _moment(period.day_after, time.fromisoformat(reports.at), zone):
            period = period.previous
        newest, missed = period.first.isoformat(), list[str]()
        if newest <= marks.get(name, ""):
            continue
        while period.first.isoformat() > marks.get(name, newest) and len(missed) < MOST_CAUGHT_UP:
            missed.insert(0, period.first.isoformat())
            period = period.previous
        for day in missed:
            for address in dict.fromkeys(addresses):
                queue.add(connection, queue.EMAIL, address, queue.Content("report", period=name, day=day), now)
        mark = upsert(connection, report_marks).values(period=name, day=newest)
        connection.execute(mark.on_conflict_do_update(index_elements=["period"], set_={"day": newest}))
