"""Decides which addresses are mailed about which alarm changes. Nothing here does I/O or reads a clock."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from alarms.delivery.settings import Email
from alarms.lifecycle import SET_ASIDE, Alarm
from alarms.outbox import Notice

LONGEST_REMINDER_S = 86_400.0
Mails = defaultdict[str, list[Notice]]


@dataclass(frozen=True)
class NotifiedAlarm:
    """The record of an alarm that people have been mailed about, from which reminders and escalations are timed.

    Times are on the wall clock. Escalations up to `reached_s` have been mailed.
    """

    since: float
    reminded_at: float
    reached_s: float = 0.0


def _addresses(email: Email, alarm: Alarm, reached_s: float) -> set[str]:
    # The worst severity decides, so whoever heard of a critical alarm also hears of its end.
    heard = (route for route in email.all_routes if route.hears(alarm.mill, alarm.worst.severity))
    return {address for route in heard if route.after_min * 60 <= reached_s for address in route.to}


def route(email: Email, notices: Iterable[Notice], notified: dict[int, NotifiedAlarm], now: float) -> Mails:
    """The notices to mail to each address. Brings `notified` up to date."""
    mails: Mails = defaultdict(list)
    for notice in notices:
        alarm, alarm_id = notice.alarm, notice.alarm.id or 0
        record = notified.get(alarm_id)
        if alarm.state == "unacknowledged" and notice.action in ("raised", "escalated", "released"):
            # A latched alarm that trips again has been unacknowledged all along, so its escalation runs on.
            goes_on = record and alarm.latched and notice.action != "released"
            since = record.since if record and goes_on else now
            record = notified[alarm_id] = NotifiedAlarm(since, now, record.reached_s if record else 0.0)
        elif record and not alarm.active and alarm.state not in SET_ASIDE:
            del notified[alarm_id]
        else:
            continue
        for address in _addresses(email, alarm, record.reached_s):
            mails[address].append(notice)
    return mails


def remind_and_escalate(
    email: Email, unacknowledged: Iterable[Alarm], notified: dict[int, NotifiedAlarm], now: float
) -> Mails:
    """The reminders and escalations that are due for unacknowledged alarms. Brings `notified` up to date.

    The pause between reminders doubles, up to a day.
    """
    mails: Mails = defaultdict(list)
    for alarm in unacknowledged:
        if (record := notified.get(alarm.id or 0)) is None:
            continue
        waited_s, told = max(now - record.since, record.reached_s), _addresses(email, alarm, record.reached_s)
        if addresses := _addresses(email, alarm, waited_s) - told:
            record = replace(record, reached_s=waited_s)
        pause_s = max(email.remind_min * 60, min(record.reminded_at - record.since, LONGEST_REMINDER_S))
        if email.remind_min and now - record.reminded_at >= pause_s:
            addresses, record = addresses | told, replace(record, reminded_at=now)
        notified[alarm.id or 0] = record
        for address in addresses:
            mails[address].append(Notice("reminded", now, alarm))
    return mails
