"""From a change of an alarm to a real mail server or webhook, on a clock that the test moves."""

import hashlib
import hmac
import json
import ssl

import pytest
import trustme
from aiosmtpd.smtp import AuthResult
from prometheus_client import generate_latest

from alarms import outbox, register
from alarms.finding import Finding
from drivetrain.errors import InputError
from ingest.messages import Event, Values
from tests.findings import DAY_S, ODD_NAME, find, reading
from tests.office import Office
from tests.plant import millward, write_site
from tests.receivers import Mailbox, WebServer
from tests.reference import T0, mill_table

BENDING = "Primary SAG mill: Pinion shaft bending"


def test_a_burst_is_one_mail_and_the_return_to_normal_another(database, mailbox):
    office = Office(database, email=mailbox.table())
    find(office, "warning", "delta_t")
    office.wait(0, 4)
    find(office, "critical")
    assert mailbox.take() == []
    office.wait(1)
    assert mailbox.take() == [("shift", f"Critical: {BENDING}, 95 MPa, and 1 more")]
    office.post("alarms/2/ack")
    find(office, "clear")
    office.wait()
    assert mailbox.take() == [("shift", f"Back to normal: {BENDING}")]


def test_a_notice_is_lost_only_with_its_alarm(database):
    with pytest.raises(RuntimeError), database.write() as connection:
        register.apply_findings(connection, "sag1", [Finding("delta_t", "a", "", T0, reading("warning"))])
        assert len(outbox.read(connection)) == 1
        raise RuntimeError
    with database.read() as connection:
        assert (outbox.read(connection), register.select(connection)) == ({}, [])


def test_routes_reminders_and_escalation_follow_the_alarm_until_it_is_acknowledged(database, mailbox):
    routes = [
        {"to": ["engineer@example.com"], "severity": "critical"},
        {"to": ["manager@example.com"], "after_min": 30},
        {"to": ["other@example.com"], "mills": []},
    ]
    office, heard = Office(database, email=mailbox.table(routes=routes)), []
    for step in ("warning", "critical", 1790, 20, 1800, 3500, 200, "ack", DAY_S, "clear"):
        if step == "ack":
            office.post("alarms/1/ack")
        elif isinstance(step, str):
            find(office, step)
        office.wait(*[step] if isinstance(step, int) else [])
        heard.append(" ".join(who for who, _ in mailbox.take()))
    everyone = "engineer manager shift"
    assert heard == ["shift", "engineer shift", "", "manager", everyone, "", everyone, "", "", everyone]


def test_a_shelved_alarm_mails_nobody_until_its_shelving_expires(sqlite, mailbox):
    office = Office(sqlite, email=mailbox.table())
    find(office, "warning")
    office.wait()
    office.post("alarms/1/shelve", duration_s=7200)
    find(office, "critical")
    office.wait(0, 5, 7000)
    assert len(mailbox.take()) == 1
    office.wait(200, 5)
    assert mailbox.take() == [("shift", f"Critical: {BENDING}, 95 MPa")]


def test_a_backlog_is_one_digest_however_long_it_takes_to_come_in(sqlite, mailbox):
    office = Office(sqlite, email=mailbox.table())
    for hour in range(6):
        temperatures = {"pinion_temp_de": 50.0 if hour % 2 else 62.0, "pinion_temp_nde": 50.0}
        office.send(Values(T0 + hour * 3600 + second, temperatures) for second in range(0, 100, 10))
        office.wait(5)
    assert mailbox.take() == []
    office.wait(5, 5, 5)
    (mail,) = mailbox.mails
    assert mail["Subject"].strip() == "Digest of earlier data. Came and went: Primary SAG mill: Pinion Delta-T"
    assert "3 times in all" in mail.get_body(["html"]).get_content()
    assert [part.get_content()[:4] for part in mail.walk() if part["Content-ID"] == "<alarm-1>"] == [b"\x89PNG"]


def test_a_digest_gives_the_value_that_a_standing_alarm_has_grown_to(sqlite, mailbox):
    office = Office(sqlite, email=mailbox.table())
    office.send(Event(T0 + day * DAY_S, "switch_on") for day in range(8)).now = T0 + 9 * DAY_S
    office.wait()
    assert mailbox.take() == [("shift", "Digest of earlier data. Warning: Primary SAG mill: Too many starts, 8 starts")]


def test_mail_waits_in_order_for_a_dead_server_and_a_bad_address_holds_up_no_other(database):
    mailbox = Mailbox()
    mailbox.refusals["gone@example.com"] = "550 5.1.1 no such user"
    office = Office(database, email=mailbox.table(to=["gone@example.com", "shift@example.com"]))
    for step in ("warning", "clear"):
        find(office, step)
        office.wait()
    assert office.backlogs.problems()["email"].startswith(f"4 waiting, 0 refused: 127.0.0.1:{mailbox.port}")
    assert b'millward_deliveries_waiting{channel="email"} 4.0' in generate_latest(office.service.registry)
    with mailbox.open():
        office.wait(30, 1)
    assert mailbox.take() == [("shift", f"Warning: {BENDING}, 60 MPa"), ("shift", f"Back to normal: {BENDING}")]
    assert office.backlogs.problems() == {"email": "0 waiting, 2 refused: gone@example.com: 550 5.1.1 no such user"}
    office.now += 2 * DAY_S
    office.notifier.schedule()
    assert office.backlogs.problems() == {}


@pytest.mark.parametrize("name", [ODD_NAME, "Mühle =?utf-8?q?=0D=0ABcc:_other@example.com?= \u2028<b>"])
def test_an_odd_name_stays_text_in_headers_and_bodies(sqlite, mailbox, name):
    office = Office(sqlite, mill_table(name=name), email=mailbox.table(), api={"public_url": "https://mw.example/"})
    find(office, "warning")
    office.wait()
    (mail,) = mailbox.mails
    html, text = (mail.get_body([kind]).get_content() for kind in ("html", "plain"))
    assert mail["Bcc"] is None and mail["Subject"].isprintable() and name[:5] in mail["Subject"]
    assert "<script" not in html and "<b>," not in html and "&lt;" in html
    assert " ".join(name.split()) in text and "60 MPa against a limit of 50 MPa" in text
    assert 'href="https://mw.example/#/mills/sag1"' in html


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_encrypted_with_a_login_and_only_to_a_trusted_server(sqlite, tmp_path, monkeypatch, security):
    authority, context, mailbox, logins = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Mailbox(), []
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    options = (
        {"tls_context": context} if security == "starttls" else {"ssl_context": context, "auth_require_tls": False}
    )
    table = mailbox.table(security=security, username="millward")
    with pytest.raises(InputError, match="set MILLWARD_EMAIL_PASSWORD"):
        Office(sqlite, email=table)
    monkeypatch.setenv("MILLWARD_EMAIL_PASSWORD", "hunter2")
    with mailbox.open(authenticator=lambda *given: logins.append(given[-1]) or AuthResult(success=True), **options):
        office = Office(sqlite, email=table)
        find(office, "warning")
        office.wait()
        assert "CERTIFICATE_VERIFY_FAILED" in office.backlogs.problems()["email"] and logins == []
        Office(sqlite, email=table | {"ca_file": str(tmp_path / "ca.pem")}).wait(30)
    assert (len(mailbox.mails), logins) == (1, [(b"millward", b"hunter2")])


def test_a_server_without_starttls_gets_nothing(sqlite, mailbox):
    office = Office(sqlite, email=mailbox.table(security="starttls"))
    find(office, "warning")
    office.wait()
    assert mailbox.mails == [] and "STARTTLS" in office.backlogs.problems()["email"]


def test_a_webhook_is_signed_and_tried_again_under_the_same_id(sqlite, monkeypatch):
    monkeypatch.setenv("MILLWARD_WEBHOOK_WORK_ORDERS_SECRET", "key")
    with WebServer(lambda _body: (503 if len(server.requests) == 1 else 204, "")) as server:
        office = Office(sqlite, webhooks={"work-orders": {"url": server.url}})
        find(office, "warning")
        office.post("alarms/1/ack", who="Ann")
        office.wait(0, 5, 60)
    (_, first), (headers, body) = server.requests
    signed = hmac.new(b"key", headers["Millward-Timestamp"].encode() + b"." + body, hashlib.sha256).hexdigest()
    assert (headers["Millward-Signature"], first) == (f"sha256={signed}", body)
    raised, acknowledged = json.loads(body)["events"]
    assert (raised["action"], acknowledged["who"], acknowledged["alarm"]) == ("raised", "Ann", office.get("alarms/1"))


def test_the_test_message_says_who_got_it_and_who_did_not(tmp_path, mailbox):
    mailbox.refusals["gone@example.com"] = "550 5.1.1 no such user"
    config = write_site(tmp_path / "site.toml", email=mailbox.table(), reports={"daily": ["gone@example.com"]})
    done = millward("test-message", "--config", config, status=1)
    assert done.stdout == "sent: email shift@example.com\n" and "no such user" in done.stderr
    assert mailbox.take() == [("shift", "Test from Millward: Concentrator 1")]
