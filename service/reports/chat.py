"""Alarm changes as a short message for people, in the shapes that Slack and Teams take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from alarms.delivery.queue import Content
from alarms.delivery.smtp import one_line
from alarms.outbox import Notice
from alarms.rules import RULES
from service.reports.rendering import figure, link, local_time, mill_name, value_of
from service.settings import Settings
from service.views.alarms import has_limit
from storage.tables import journal

# Teams takes 28 KB.
MOST_ALARMS, LONGEST_LINE = 8, 500


@dataclass(frozen=True)
class Paragraph:
    """Plain text, in which nothing is markup."""

    headline: str
    lines: Sequence[str] = ()
    url: str | None = None


def paragraphs_of(content: Content, settings: Settings) -> list[Paragraph]:
    """One for the latest change of each alarm, the most urgent first."""
    if content.kind == "test":
        return [Paragraph(f"Test from Millward: {one_line(settings.site.name)}", ["Alarms will come the same way."])]
    latest = {notice.alarm.id: notice for notice in content.notices}.values()
    urgent = sorted(latest, key=lambda each: (not each.alarm.active, each.alarm.reading.severity != "critical"))
    found = [Paragraph("These alarms come from data that arrived late.")] * (content.kind == "digest")
    found += [_paragraph(notice, settings) for notice in urgent[:MOST_ALARMS]]
    if len(urgent) > MOST_ALARMS:
        found.append(Paragraph(f"And {len(urgent) - MOST_ALARMS} more.", url=link(settings, "alarms")))
    return found


def _paragraph(notice: Notice, settings: Settings) -> Paragraph:
    alarm, reading = notice.alarm, notice.alarm.reading
    where = mill_name(alarm.mill, settings) + (f", drive {alarm.drive}" if alarm.drive else "")
    ended = "No longer watched" if notice.action == "retired" else "Ended"
    subject = f"{'Of' if alarm.rule == 'clock' else 'Channel'} {alarm.subject}"
    headline = f"{reading.severity.capitalize() if alarm.active else ended}: {where}: {RULES[alarm.rule].title}"
    facts = f"{'' if alarm.active else 'At worst '}{value_of(reading)} against a limit of "
    facts = facts + figure(reading.limit, reading.unit) if has_limit(alarm.rule) else subject
    lines = [f"{facts}. Raised {local_time(alarm.raised_at, settings)}."]
    if notice.who != journal.SYSTEM:
        lines.append(f"{notice.action.replace('_', ' ').capitalize()} by {notice.who}. {notice.why}")
    elif alarm.active:
        lines.append(reading.advice)
    clipped = [one_line(line)[:LONGEST_LINE] for line in (headline, *lines)]
    return Paragraph(clipped[0], clipped[1:], link(settings, f"mills/{alarm.mill}"))


def slack_text(paragraphs: Sequence[Paragraph]) -> str:
    """With the three characters escaped from which Slack would make a link or a call to everybody."""
    text = "\n\n".join("\n".join(filter(None, (each.headline, *each.lines, each.url))) for each in paragraphs)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def teams_message(paragraphs: Sequence[Paragraph]) -> dict[str, Any]:
    """An Adaptive Card for a workflow's webhook. Text runs are used, since they are not read as Markdown."""

    def block(text: str, spacing: str = "none", **style: Any) -> dict[str, Any]:
        return {"type": "RichTextBlock", "spacing": spacing, "inlines": [{"type": "TextRun", "text": text} | style]}

    body = []
    for each in paragraphs:
        body += [block(each.headline, "medium", weight="bolder"), *map(block, each.lines)]
        if each.url:
            body.append(block("Open in Millward", selectAction={"type": "Action.OpenUrl", "url": each.url}))
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return {"type": "message", "attachments": [attachment]}
