"""Posts JSON to a webhook, signed with HMAC-SHA256 if it has a secret."""

import hmac
import ssl

from alarms.delivery.queue import Undelivered
from alarms.delivery.settings import Webhook

ANSWER_S, LONGEST_CAUSE = 10.0, 150
# These say that this very message is unwelcome. Anything else may be put right at the receiver.
FINAL_STATUSES = (400, 413, 415, 422)


def post(webhook: Webhook, secret: str | None, body: bytes, now: float) -> None:
    """Post one body, or raise Undelivered. Blocks.

    The time is signed too, so a receiver can refuse a recorded request. Redirects are not followed.
    """
    import httpx

    headers = {"Content-Type": "application/json"}
    if secret:
        stamp = str(int(now))
        signature = hmac.new(secret.encode(), f"{stamp}.".encode() + body, "sha256").hexdigest()
        headers |= {"Millward-Timestamp": stamp, "Millward-Signature": f"sha256={signature}"}
    try:
        trust = ssl.create_default_context(cafile=webhook.ca_file)
        with httpx.stream("POST", webhook.url, content=body, headers=headers, verify=trust, timeout=ANSWER_S) as answer:
            status = answer.status_code
            # Slack names the cause in a word, such as `no_text`.
            cause = "" if answer.is_success else next(answer.iter_text(LONGEST_CAUSE), "")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise Undelivered(f"{type(error).__name__}: {error}") from None
    if not 200 <= status < 300:
        raise Undelivered(f"the receiver answered {status} {cause}", permanent=status in FINAL_STATUSES)
