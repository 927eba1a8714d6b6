"""Webhooks into receivers that keep to the published rules of Slack and Teams."""

import json

import pytest

from alarms.rules import RULES
from tests.findings import find
from tests.office import Office
from tests.plant import millward, write_site
from tests.receivers import WebServer
from tests.reference import mill_table

NAME = "SAG <!channel> & [1](http://x)"


def slack(body):
    return (200, "ok") if json.loads(body).get("text") else (400, "no_text")


def teams(body):
    message = json.loads(body)
    (attachment,) = message["attachments"]
    is_card = (message["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    return (202, "") if is_card and len(body) <= 28_000 else (400, "")


def runs_of(body):
    card = json.loads(body)["attachments"][0]["content"]
    assert (card["type"], {block["type"] for block in card["body"]}) == ("AdaptiveCard", {"RichTextBlock"})
    return [run for block in card["body"] for run in block["inlines"]]


def office_for(database, server, name=NAME, **keys):
    hooks, api = {"chat": {"url": server.url, **keys}}, {"public_url": "https://mw.example"}
    return Office(database, mill_table(name=name), webhooks=hooks, api=api)


@pytest.mark.parametrize("keys", [{}, {"format": "slack"}])
def test_slack_gets_a_readable_text_in_which_a_name_calls_nobody(sqlite, monkeypatch, keys):
    if not keys:
        monkeypatch.setenv("MILLWARD_WEBHOOK_CHAT_SECRET", "key")
    with WebServer(slack) as server:
        office = office_for(sqlite, server, **keys)
        find(office, "critical")
        office.wait()
        office.post("alarms/1/ack", who="Ann")
        office.wait()
    raised, acknowledged = (json.loads(body)["text"].splitlines() for _, body in server.requests)
    assert raised[0] == "Critical: SAG &lt;!channel&gt; &amp; [1](http://x), drive a: Pinion shaft bending"
    assert raised[1].startswith("95 MPa against a limit of 86 MPa") and raised[-1] == "https://mw.example/#/mills/sag1"
    assert (acknowledged[2], office.backlogs.problems()) == ("Acknowledged by Ann.", {})


def test_teams_gets_a_card_that_stays_under_its_limit_with_the_most_urgent_first(sqlite):
    with WebServer(teams) as server:
        office = office_for(sqlite, server, name="磨" * 100, format="teams")
        for rule in RULES:
            find(office, "critical" if rule == "load_sharing" else "warning", rule)
        office.wait()
    ((headers, body),) = server.requests
    texts = [run["text"] for run in runs_of(body)]
    assert texts[0] == f"Critical: {'磨' * 100}, drive a: {RULES['load_sharing'].title}"
    assert f"And {len(RULES) - 8} more." in texts and "Millward-Signature" not in headers
    assert office.backlogs.problems() == {}


def test_a_refusal_gives_the_receivers_own_word_and_the_test_message_is_readable(tmp_path):
    with WebServer(slack) as server:
        hooks = {"right": {"url": server.url, "format": "slack"}, "wrong": {"url": server.url, "format": "teams"}}
        done = millward("test-message", "--config", write_site(tmp_path / "site.toml", webhooks=hooks), status=1)
    assert done.stdout == "sent: webhook right\n" and "answered 400 no_text" in done.stderr
    assert json.loads(server.requests[0][1])["text"].startswith("Test from Millward: Concentrator 1")
