"""Sends mail over SMTP."""

import asyncio
import re
import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr

from alarms.delivery.oauth import AccessToken
from alarms.delivery.queue import Delivery, Undelivered
from alarms.delivery.settings import Email

ANSWER_S = 30.0
# Enhanced status codes (RFC 3463 and 7505). The others of 5.1 may be about the sender, and those of 5.2 about a quota.
_BAD_RECIPIENT = re.compile(r"5\.1\.([12346]|10)\b")
_TOO_LARGE = re.compile(r"5\.(2\.3|3\.4)\b|(?!5\.\d).*\b(size|large|big)\b", re.IGNORECASE)
_BAD_CONTENT = re.compile(r"5\.(2\.3|3\.4|6\.\d+)\b")


@dataclass(frozen=True)
class Mail:
    """The content of a mail, ready to send.

    `images` are PNGs, by the name that follows `cid:` in the HTML. `pages` are attached HTML files, by name.
    """

    subject: str
    text: str
    html: str
    images: dict[str, bytes] = field(default_factory=dict)
    pages: dict[str, str] = field(default_factory=dict)


def one_line(text: str) -> str:
    """The text without line breaks or control characters, so that it is safe in a header."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def message_of(mail: Mail, sender: str, delivery: Delivery) -> EmailMessage:
    """The MIME message for one delivery. Its Message-ID is the same in every attempt."""
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    # In a header, =? begins an encoded word, which could spell out a line break.
    message["Subject"] = one_line(mail.subject).replace("=?", "= ?")
    message["From"], message["To"] = sender, delivery.target
    message["Date"] = format_datetime(datetime.fromtimestamp(delivery.created_at, UTC))
    message["Message-ID"] = f"<{delivery.key}@{parseaddr(sender)[1].rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(mail.text)
    message.add_alternative(mail.html, subtype="html")
    *_, html = message.iter_parts()
    for name, png in mail.images.items():
        html.add_related(png, "image", "png", cid=f"<{name}>", disposition="inline", filename=f"{name}.png")
    for name, page in mail.pages.items():
        message.add_attachment(page, subtype="html", filename=name)
    return message


def send_mail(email: Email, login: str | AccessToken | None, mail: Mail, delivery: Delivery) -> None:
    """Send one mail, or raise Undelivered. Blocks. With `starttls`, a server that does not offer it gets nothing.

    `login` is the password of `email.username`, or its access token.
    """
    import aiosmtplib

    port = email.port or {"starttls": 587, "tls": 465, "none": 25}[email.security]
    message = message_of(mail, email.sender, delivery)
    token = login.get() if isinstance(login, AccessToken) else ""

    async def give_token() -> str:
        return token

    try:
        sending = aiosmtplib.send(
            message,
            recipients=[delivery.target],
            hostname=email.host,
            port=port,
            username=email.username,
            password=login if email.username and isinstance(login, str) else None,
            oauth_token_generator=give_token if token else None,
            use_tls=email.security == "tls",
            start_tls=email.security == "starttls",
            tls_context=None if email.security == "none" else ssl.create_default_context(cafile=email.ca_file),
            timeout=ANSWER_S,
        )
        asyncio.run(sending)
    except aiosmtplib.SMTPRecipientsRefused as error:
        raise _refusal(delivery.target, error.recipients[0].code, error.recipients[0].message) from None
    except aiosmtplib.SMTPSenderRefused as error:
        # A server that is told the size refuses a large mail as early as this. It may give 552 for a quota, too.
        is_too_large = error.code == 552 and bool(_TOO_LARGE.match(error.message))
        raise Undelivered(f"{email.sender}: {error.code} {error.message}", permanent=is_too_large) from None
    except aiosmtplib.SMTPDataError as error:
        raise _refusal(delivery.target, error.code, error.message, has_seen_content=True) from None
    except (aiosmtplib.SMTPException, OSError, UnicodeError) as error:
        if isinstance(error, aiosmtplib.SMTPAuthenticationError) and isinstance(login, AccessToken):
            login.forget()
        raise Undelivered(f"{email.host}:{port}: {error}") from None


def _refusal(recipient: str, code: int, text: str, *, has_seen_content: bool = False) -> Undelivered:
    """Only a bad recipient or content is final. A quota, a permission or a blocked sender can be put right."""
    is_final = code >= 500 and bool(_BAD_RECIPIENT.match(text) or (has_seen_content and _BAD_CONTENT.match(text)))
    return Undelivered(
        f"{recipient}: {code} {text}", permanent=is_final, may_be_content=has_seen_content and code >= 500
    )
