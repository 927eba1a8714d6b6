"""What real mail servers answer, and the login that Microsoft 365 asks for."""

import base64
import json
import ssl
from urllib.parse import parse_qs

import pytest
import trustme
from aiosmtpd.smtp import AuthResult
from pydantic import ValidationError

from alarms.delivery.oauth import AccessToken
from alarms.delivery.settings import Email, OAuth
from drivetrain.errors import InputError
from tests.findings import find
from tests.office import Office
from tests.receivers import Mailbox, WebServer

MENDABLE = [
    "550 5.4.5 Daily user sending limit exceeded",
    "554 5.2.252 SendAsDenied; millward@example.com not allowed to send as other@example.com",
    "550 5.1.8 Access denied, bad outbound sender",
    "550 5.1.90 Your message can't be sent because you've reached your daily limit",
    "552 5.2.2 mailbox full",
    "550 relay not permitted",
    "451 4.1.1 try later",
]


@pytest.mark.parametrize("answer", MENDABLE)
@pytest.mark.parametrize("at", ["shift@example.com", "DATA"])
def test_mail_waits_in_order_while_the_server_refuses_for_a_cause_that_can_be_mended(sqlite, mailbox, answer, at):
    office, mailbox.refusals[at] = Office(sqlite, email=mailbox.table()), answer
    for step in ("warning", "clear"):
        find(office, step)
        office.wait(0, 5, 30, 30, 30)
    assert office.backlogs.problems() == {"email": f"2 waiting, 0 refused: shift@example.com: {answer}"}
    mailbox.refusals.clear()
    office.wait(30, 30)
    assert [subject.partition(":")[0] for _, subject in mailbox.take()] == ["Warning", "Back to normal"]


@pytest.mark.parametrize("answer", ["552 5.2.2 mailbox full", "552 sender's quota exceeded"])
def test_a_senders_quota_is_not_taken_for_a_mail_that_is_too_large(sqlite, mailbox, answer):
    office, mailbox.refusals["MAIL"] = Office(sqlite, email=mailbox.table()), answer
    find(office, "warning")
    office.wait()
    assert office.backlogs.problems()["email"].startswith("1 waiting, 0 refused")


@pytest.mark.parametrize(
    ("at", "answer"),
    [
        ("shift@example.com", "550 5.1.1 no such user"),
        ("shift@example.com", "550 5.1.10 RESOLVER.ADR.RecipientNotFound"),
        ("DATA", "552 5.3.4 Message size exceeds fixed maximum message size"),
        ("MAIL", "552 5.3.4 Message too big for system"),
        ("MAIL", "552 Message size exceeds maximum permitted"),
        ("DATA", "554 5.6.0 Invalid message content"),
    ],
)
def test_a_bad_recipient_or_content_is_final(sqlite, mailbox, at, answer):
    office, mailbox.refusals[at] = Office(sqlite, email=mailbox.table()), answer
    find(office, "warning")
    office.wait()
    assert office.backlogs.problems()["email"].startswith("0 waiting, 1 refused")


def test_mails_that_a_filter_dislikes_do_not_hold_up_the_next_for_ever(sqlite, mailbox):
    office, mailbox.disliked = Office(sqlite, email=mailbox.table()), "Pinion shaft bending"
    for step in (("warning",), ("clear",), ("critical", "delta_t")):
        find(office, *step)
        office.wait()
    office.wait(*[30] * 4)
    assert [subject.split(": ")[::2] for _, subject in mailbox.take()] == [["Critical", "Pinion Delta-T, 95 MPa"]]
    assert office.backlogs.problems()["email"].startswith("1 waiting, 1 refused")


class Exchange(Mailbox):
    """Takes only the token `valid`, in the form that Microsoft documents."""

    valid = "token-1"

    async def auth_XOAUTH2(self, _server, arguments):
        expected = f"user=millward@example.com\x01auth=Bearer {self.valid}\x01\x01".encode()
        return AuthResult(success=base64.b64decode(arguments[1]) == expected, handled=False)


@pytest.fixture
def tls(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return context, str(tmp_path / "ca.pem")


def token_server(context):
    def answer(body):
        if parse_qs(body.decode())["client_secret"] != ["s&cret"]:
            return 401, json.dumps({"error": "invalid_client", "error_description": "AADSTS7000215: Invalid secret"})
        return 200, json.dumps({"access_token": f"token-{len(server.requests)}", "expires_in": 3599})

    return (server := WebServer(answer, context))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_mail_logs_in_with_a_token_and_asks_for_another_when_it_is_refused(sqlite, tls, monkeypatch):
    (context, ca_file), exchange = tls, Exchange()
    with token_server(context) as tokens, exchange.open(tls_context=context, auth_required=True):
        oauth = {"token_url": tokens.url, "client_id": "app"}
        table = exchange.table(security="starttls", username="millward@example.com", oauth=oauth, ca_file=ca_file)
        with pytest.raises(InputError, match="set MILLWARD_EMAIL_CLIENT_SECRET"):
            Office(sqlite, email=table)
        monkeypatch.setenv("MILLWARD_EMAIL_CLIENT_SECRET", "expired")
        office = Office(sqlite, email=table)
        find(office, "warning")
        office.wait()
        assert "answered 401 invalid_client: AADSTS7000215" in office.backlogs.problems()["email"]

        monkeypatch.setenv("MILLWARD_EMAIL_CLIENT_SECRET", "s&cret")
        office, exchange.valid = Office(sqlite, email=table), "token-3"
        office.wait(30)
        assert "535" in office.backlogs.problems()["email"]
        office.wait(30)
        find(office, "clear")
        office.wait()
    assert (len(exchange.mails), len(tokens.requests)) == (2, 3)
    assert parse_qs(tokens.requests[-1][1].decode()) == {
        "grant_type": ["client_credentials"],
        "client_id": ["app"],
        "client_secret": ["s&cret"],
        "scope": ["https://outlook.office365.com/.default"],
    }


def test_a_token_is_renewed_before_it_expires(tls):
    with token_server(tls[0]) as tokens:
        clock = [0]
        token = AccessToken(OAuth(token_url=tokens.url, client_id="app"), "s&cret", tls[1], lambda: clock[0])
        for clock[0], expected in ((0, "token-1"), (2000, "token-1"), (3500, "token-2")):
            assert token.get() == expected


def test_the_client_secret_goes_only_to_an_encrypted_address():
    table = Mailbox().table(security="tls", username="a@example.com")
    with pytest.raises(ValidationError, match="expected https://"):
        Email.model_validate(table | {"oauth": {"token_url": "http://127.0.0.1/token", "client_id": "app"}})
