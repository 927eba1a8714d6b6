"""The mail for a group of changes: one card for each alarm, the most urgent first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from alarms import register
from alarms.delivery.smtp import Mail
from alarms.lifecycle import Alarm
from alarms.outbox import Notice
from alarms.rules import RULES
from service.reports.plot_png import png_of
from service.reports.plots import COLOURS
from service.reports.rendering import mill_name, render, value_of
from service.reports.trends import alarm_plot
from service.views.alarms import has_limit
from service.views.mills import mill_views
from service.views.scope import Scope

MOST_CARDS, MOST_PLOTS = 20, 4


@dataclass(frozen=True)
class Card:
    """`notice` is the alarm's latest, and `times` how often it was raised within the group."""

    notice: Notice
    times: int

    @property
    def alarm(self) -> Alarm:
        return self.notice.alarm

    @property
    def headline(self) -> str:
        severity = self.alarm.reading.severity
        if self.notice.action == "retired":
            return "No longer watched"
        if not self.alarm.active:
            return "Came and went" if self.times else "Back to normal"
        return f"Unacknowledged {severity}" if self.notice.action == "reminded" else severity.capitalize()

    @property
    def colour(self) -> str:
        if self.notice.action == "retired":
            return "#475569"
        return COLOURS[self.alarm.reading.severity] if self.alarm.active else "#166534"


def _cards(notices: Sequence[Notice]) -> list[Card]:
    cards: dict[int | None, Card] = {}
    for notice in notices:
        before = cards[notice.alarm.id].times if notice.alarm.id in cards else 0
        cards[notice.alarm.id] = Card(notice, before + (notice.action == "raised"))
    return sorted(cards.values(), key=lambda card: (not card.alarm.active, card.alarm.reading.severity != "critical"))


def _brought_up_to_date(scope: Scope, card: Card) -> Card:
    """A standing alarm's value grows without a notice, and in a backlog it may have grown for days."""
    told, stored = card.alarm, register.find(scope.connection, card.alarm.id or 0)
    if not (stored and stored.active and told.active and stored.reading.severity == told.reading.severity):
        return card
    return replace(card, notice=replace(card.notice, alarm=replace(told, reading=stored.reading)))


def _plot_time(scope: Scope, alarm: Alarm) -> float:
    if alarm.latched or alarm.mill not in scope.settings.mills:
        return alarm.raised_at
    return alarm.cleared_at or max(alarm.raised_at, scope.mill_summary(alarm.mill).data_time)


def alarm_mail(scope: Scope, notices: Sequence[Notice], *, is_digest: bool) -> Mail:
    settings, cards = scope.settings, _cards(notices)
    cards[:MOST_CARDS] = [_brought_up_to_date(scope, card) for card in cards[:MOST_CARDS]]
    first, images = cards[0], {}
    subject = f"{first.headline}: {mill_name(first.alarm.mill, settings)}: {RULES[first.alarm.rule].title}"
    if not has_limit(first.alarm.rule):
        subject += f", {first.alarm.subject}"
    elif first.alarm.active:
        subject += f", {value_of(first.alarm.reading)}"
    subject += f", and {len(cards) - 1} more" if len(cards) > 1 else ""
    for card in cards[:MOST_PLOTS]:
        # A latched alarm is shown at its latest excursion, if that is the news.
        tripped = card.alarm.latched and card.notice.action in ("raised", "escalated")
        if plot := alarm_plot(scope, card.alarm, card.notice.time if tripped else _plot_time(scope, card.alarm)):
            images[f"alarm-{card.alarm.id}"] = png_of(plot, ZoneInfo(settings.site.timezone))
    values = {"cards": cards[:MOST_CARDS], "more": cards[MOST_CARDS:], "is_digest": is_digest, "images": images}
    mills = dict.fromkeys(card.alarm.mill for card in cards[:MOST_CARDS] if card.alarm.mill in settings.mills)
    values["faulty"] = [status for status in mill_views(scope, list(mills)) if status.has_faults]
    return Mail(
        f"Digest of earlier data. {subject}" if is_digest else subject,
        render("alarm_mail.txt", settings, **values),
        render("alarm_mail.html", settings, **values),
        images,
    )
