"""Sends mail over SMTP."""

import asyncio
import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr

from alarms.delivery.queue import Delivery, Undelivered
from alarms.delivery.settings import Email

ANSWER_S = 30.0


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


def send_mail(email: Email, password: str | None, mail: Mail, delivery: Delivery) -> None:
    """Send one mail, or raise Undelivered. Blocks. With `starttls`, a server that does not offer it gets nothing."""
    import aiosmtplib

    port = email.port or {"starttls": 587, "tls": 465, "none": 25}[email.security]
    message = message_of(mail, email.sender, delivery)
    try:
        sending = aiosmtplib.send(
            message,
            recipients=[delivery.target],
            hostname=email.host,
            port=port,
            username=email.username,
            password=password if email.username else None,
            use_tls=email.security == "tls",
            start_tls=email.security == "starttls",
            tls_context=None if email.security == "none" else ssl.create_default_context(cafile=email.ca_file),
            timeout=ANSWER_S,
        )
        asyncio.run(sending)
    except aiosmtplib.SMTPRecipientsRefused as error:
        refusal = error.recipients[0]
        # Only "no such mailbox" is final. A server that will not relay, or wants a login, can be put right.
        unknown = refusal.code >= 550 and refusal.message.startswith("5.1.")
        raise Undelivered(f"{delivery.target}: {refusal.code} {refusal.message}", permanent=unknown) from None
    except aiosmtplib.SMTPDataError as error:
        raise Undelivered(f"{delivery.target}: {error.code} {error.message}", permanent=error.code >= 550) from None
    except (aiosmtplib.SMTPException, OSError, UnicodeError) as error:
        raise Undelivered(f"{email.host}:{port}: {error}") from None
