"""The alarm load of a site or a mill."""

from collections import defaultdict

import sqlalchemy as sa
from pydantic import BaseModel, Field

from alarms import load, register
from alarms.rules import RuleName
from drivetrain.errors import InputError
from service.views.alarms import Alarm, alarm_view
from service.views.scope import Scope
from service.views.shapes import Time
from storage.schema import alarms, journal
from storage.tables.records import within

USUAL_SPAN_S = 7 * 86_400
MOST_FREQUENT = 10


class Source(BaseModel):
    mill: str
    drive: str | None
    rule: RuleName
    subject: str | None
    count: int


class AlarmLoad(BaseModel):
    since: Time
    until: Time
    count: int = Field(description="How often an alarm called an operator: raised, escalated or released.")
    critical_count: int
    mean_per_10_min: float = Field(description="The usual target is at most 1.")
    peak_per_10_min: int
    flood_pct: float = Field(description="The share of 10-minute windows with over 10. The usual target is under 1.")
    most_frequent: list[Source]
    chattering: list[Source] = Field(description="Came 3 times within a minute. The usual target is none.")
    standing: list[Alarm] = Field(description="Active now, and raised over 24 h ago. The usual target is under 5.")


def load_view(scope: Scope, mill: str | None, since: float | None, until: float | None) -> AlarmLoad:
    if mill:
        scope.mill(mill)
    until = scope.now if until is None else until
    since = max(until - USUAL_SPAN_S, 0.0) if since is None else since
    if since > until:
        raise InputError("from: expected a time before `to`")
    own = alarms.c.mill == mill if mill else sa.true()
    query = (
        sa.select(alarms.c.mill, alarms.c.drive, alarms.c.rule, alarms.c.subject, journal.c.time, journal.c.details)
        .join_from(journal, alarms, journal.c.alarm_id == alarms.c.id)
        .where(own, journal.c.action.in_(("raised", "escalated", "released")), within(journal.c.time, since, until))
    )
    rows = scope.connection.execute(query.order_by(journal.c.time))
    calls = [row for row in rows if row.details["state"] == "unacknowledged"]
    times: dict[tuple[str, str | None, RuleName, str], list[float]] = defaultdict(list)
    for row in calls:
        times[row.mill, row.drive, row.rule, row.subject].append(row.time)
    sources = [
        (Source(mill=name, drive=drive, rule=rule, subject=subject or None, count=len(each)), load.chatters(each))
        for (name, drive, rule, subject), each in sorted(times.items(), key=lambda item: -len(item[1]))
    ]
    old = register.select(scope.connection, own, register.OPEN, alarms.c.raised_at < scope.now - load.STANDING_S)
    return AlarmLoad(
        since=since,
        until=until,
        count=len(calls),
        critical_count=sum(row.details["severity"] == "critical" for row in calls),
        **vars(load.rates([row.time for row in calls], since, until)),
        most_frequent=[source for source, _ in sources[:MOST_FREQUENT]],
        chattering=[source for source, chatters in sources if chatters],
        standing=[alarm_view(alarm) for alarm in old if alarm.is_calling],
    )
