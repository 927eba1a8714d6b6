"""Sends alarms and scheduled reports by mail and webhook, and reports undelivered ones to health and metrics."""

import asyncio
import json
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import suppress
from datetime import date
from functools import lru_cache, partial
from importlib import import_module
from typing import Any, cast
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from prometheus_client import Counter
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from alarms import handling
from alarms.delivery import queue, smtp, webhook
from alarms.delivery.dispatch import REMIND_EVERY_S, Dispatcher
from alarms.delivery.oauth import AccessToken
from alarms.delivery.queue import Delivery, Send, deliver_due
from alarms.delivery.settings import Email, Webhook
from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from service.api.context import Service
from service.reports import chat
from service.reports.rendering import link, render
from service.reports.schedule import Period, PeriodName, queue_due_reports
from service.settings import Settings, secret
from service.views.alarms import alarm_view
from service.views.mills import mill_views
from service.views.scope import Scope
from storage.database import UNAVAILABLE, Database
from storage.lookout import Lookout, Sight

log = logging.getLogger(__name__)
SCHEDULE_S = 20.0
Compose = Callable[[queue.Content], smtp.Mail]
# What a webhook is told of the failed sensors of some mills.
Sensors = Callable[[Collection[str]], list[dict[str, Any]]]


def channels_of(settings: Settings) -> list[str]:
    """The names of the configured delivery channels."""
    return [queue.EMAIL] * bool(settings.email) + [queue.webhook_channel(name) for name in settings.webhooks]


def _needed_secret(name: str, key: str) -> str:
    if not (value := secret(name)):
        raise InputError(f"{key}: set {name}, or {name}_FILE to a file that holds it")
    return value


def _send_mail(email: Email, login: str | AccessToken | None, compose: Compose, delivery: Delivery) -> None:
    smtp.send_mail(email, login, compose(delivery.content), delivery)


def _login(email: Email) -> str | AccessToken | None:
    if email.oauth:
        return AccessToken(email.oauth, _needed_secret("MILLWARD_EMAIL_CLIENT_SECRET", "email.oauth"), email.ca_file)
    return _needed_secret("MILLWARD_EMAIL_PASSWORD", "email.username") if email.username else None


def _post(
    settings: Settings, hook: Webhook, key: str | None, sensors: Sensors, clock: Callable[[], float], delivery: Delivery
) -> None:
    paragraphs = chat.paragraphs_of(delivery.content, settings)
    if hook.format == "teams":
        body = chat.teams_message(paragraphs)
    else:
        body = {"mrkdwn": False} if hook.format == "slack" else _events_body(settings, sensors, delivery)
        body["text"] = chat.slack_text(paragraphs)
    # Escaped, a letter that is not ASCII would take six bytes of the few that Teams allows.
    text = json.dumps(body, ensure_ascii=hook.format != "teams")
    webhook.post(hook, key, text.encode(errors="replace"), clock())


def _events_body(settings: Settings, sensors: Sensors, delivery: Delivery) -> dict[str, Any]:
    events = [
        {
            "action": notice.action,
            "time": rfc3339(notice.time),
            "who": notice.who,
            "why": notice.why,
            "link": link(settings, f"mills/{notice.alarm.mill}"),
            "alarm": alarm_view(notice.alarm).model_dump(mode="json"),
        }
        for notice in delivery.content.notices
    ]
    return {
        "id": delivery.key,
        "site": settings.site.name,
        "kind": delivery.content.kind,
        "events": events,
        "sensors": sensors({notice.alarm.mill for notice in delivery.content.notices}),
    }


def senders(settings: Settings, compose: Compose, sensors: Sensors, clock: Callable[[], float]) -> dict[str, Send]:
    """The function that sends a message, for each channel. Raises InputError if a secret is missing."""
    found: dict[str, Send] = {}
    if email := settings.email:
        found[queue.EMAIL] = partial(_send_mail, email, _login(email), compose)
    for name, hook in settings.webhooks.items():
        variable = f"MILLWARD_WEBHOOK_{name.upper().replace('-', '_')}_SECRET"
        # Slack and Teams check no signature: their address is the secret.
        key = _needed_secret(variable, f"webhooks.{name}") if hook.format == "millward" else None
        found[queue.webhook_channel(name)] = partial(_post, settings, hook, key, sensors, clock)
    return found


def trial_mail(settings: Settings) -> smtp.Mail:
    """The mail that is sent to test the configuration."""
    text = "This is a test message. Alarms will reach this address the same way.\n"
    return smtp.Mail(f"Test from Millward: {settings.site.name}", text, render("test_mail.html", settings))


class Notifier:
    """The background task that ends shelvings, routes the outbox, schedules reports and sends what is queued."""

    def __init__(self, service: Service) -> None:
        self._service, settings = service, service.settings
        self._database, self._clock = service.database, service.clock
        # One mail usually goes to several people in a row, and is made once.
        self._senders = senders(settings, lru_cache(maxsize=2)(self._compose), self._sensors, service.clock)
        self._dispatcher = Dispatcher(service.database, settings.email, settings.webhooks, self._data_times)
        self._attempts = Counter(
            "millward_delivery_attempts", "By how they ended.", ["channel", "outcome"], registry=service.registry
        )
        for channel in self._senders:
            for outcome in ("sent", "failed"):
                self._attempts.labels(channel, outcome)

    async def run(self, lookout: Lookout) -> None:
        """Run until cancelled. Each channel has its own loop, so a receiver that hangs holds up no other."""
        async with asyncio.TaskGroup() as group:
            if self._service.settings.email:
                group.create_task(asyncio.to_thread(_import_what_mail_needs))
            group.create_task(_repeat(self.route, partial(lookout.until, self._has_routing, REMIND_EVERY_S)))
            group.create_task(_repeat(self.schedule, partial(asyncio.sleep, SCHEDULE_S)))
            for channel in self._senders:
                until_queued = partial(lookout.until, lambda sight: sight.has_deliveries, SCHEDULE_S)
                group.create_task(_repeat(partial(self.deliver, channel), until_queued))

    def _has_routing(self, sight: Sight) -> bool:
        return sight.has_notices or (sight.first_shelving_ends or math.inf) <= self._clock()

    def route(self) -> None:
        """End the shelvings that have expired, and move the outbox into the delivery queue."""
        handling.end_shelving(self._database, self._clock())
        self._dispatcher.step(self._clock())

    def schedule(self) -> None:
        """Queue the reports that are due, and drop what can no longer be delivered."""
        settings = self._service.settings
        with self._database.write() as connection:
            queue_due_reports(connection, settings.reports, ZoneInfo(settings.site.timezone), self._clock())
            queue.purge(connection, list(self._senders), self._clock())

    def deliver(self, channel: str) -> None:
        for failure in deliver_due(self._database, channel, self._senders[channel], self._clock):
            self._attempts.labels(channel, "failed" if failure else "sent").inc()

    def _data_times(self, connection: sa.Connection, mills: Collection[str]) -> dict[str, float]:
        scope = Scope(self._service.settings, connection, self._clock())
        scope.load(known := [mill for mill in mills if mill in scope.settings.mills])
        return {mill: scope.mill_summary(mill).data_time for mill in known}

    def _sensors(self, mills: Collection[str]) -> list[dict[str, Any]]:
        with self._database.read() as connection:
            scope = Scope(self._service.settings, connection, self._clock())
            statuses = mill_views(scope, sorted(mill for mill in mills if mill in scope.settings.mills))
        told = {"faults", "blind", "at_least", "at_most"}
        return [
            {"mill": status.id, "drive": name} | drive.model_dump(mode="json", include=told)
            for status in statuses
            for name, drive in status.drives.items()
            if drive.faults
        ]

    def _compose(self, content: queue.Content) -> smtp.Mail:
        from service.reports.alarm_mail import alarm_mail
        from service.reports.report import report_mail

        with self._database.read() as connection:
            scope = Scope(self._service.settings, connection, self._clock())
            if content.kind == "report":
                return report_mail(scope, Period(cast(PeriodName, content.period), date.fromisoformat(content.day)))
            return alarm_mail(scope, content.notices, is_digest=content.kind == "digest")


def _import_what_mail_needs() -> None:
    """That takes seconds, and at the first mail would slow down the alarms that follow it."""
    # A mail that fails for the same cause reports it, and the webhooks must go on.
    with suppress(Exception):
        for module in ("service.reports.alarm_mail", "matplotlib.figure", "matplotlib.backends.backend_agg"):
            import_module(module)


async def _repeat(job: Callable[[], None], pause: Callable[[], Awaitable[None]]) -> None:
    while True:
        # The worker reports a database that is away.
        with suppress(*UNAVAILABLE):
            await asyncio.to_thread(job)
        await pause()


class BacklogCollector(Collector):
    """Reports each channel's undelivered messages to Prometheus and to health.

    It reads the database, so every process of a site tells the same.
    """

    def __init__(self, service: Service) -> None:
        self._service, self._channels = service, channels_of(service.settings)

    def _read(self, database: Database) -> dict[str, queue.Backlog]:
        if self._channels and not self._service.health.starting:
            with suppress(*UNAVAILABLE), database.read() as connection:
                return {channel: queue.backlog(connection, channel) for channel in self._channels}
        return {}

    def problems(self) -> dict[str, str]:
        return {
            channel: f"{backlog.waiting} waiting, {backlog.refused} refused: {backlog.error}"
            for channel, backlog in self._read(self._service.database).items()
            if backlog.error
        }

    def collect(self) -> Iterator[GaugeMetricFamily]:
        waiting, refused, age = (
            GaugeMetricFamily(f"millward_deliveries_{name}", text, labels=["channel"])
            for name, text in (
                ("waiting", "Messages that have not been taken yet."),
                ("refused", "Messages that were refused for good in the last day."),
                ("oldest_age_seconds", "How long the oldest message has waited."),
            )
        )
        now = self._service.clock()
        for channel, backlog in self._read(self._service.database).items():
            waiting.add_metric([channel], backlog.waiting)
            refused.add_metric([channel], backlog.refused)
            age.add_metric([channel], now - (backlog.oldest or now))
        yield from (waiting, refused, age)
