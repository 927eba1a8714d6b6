"""Posts JSON to a webhook, signed with HMAC-SHA256."""

import hmac
import ssl

from alarms.delivery.queue import Undelivered
from alarms.delivery.settings import Webhook

ANSWER_S = 10.0
# These say that this very message is unwelcome. Anything else may be put right at the receiver.
FINAL_STATUSES = (400, 413, 415, 422)


def post(webhook: Webhook, secret: str, body: bytes, now: float) -> None:
    """Post one body, or raise Undelivered. Blocks.

    The time is signed too, so a receiver can refuse a recorded request. Redirects are not followed.
    """
    import httpx

    stamp = str(int(now))
    signature = hmac.new(secret.encode(), f"{stamp}.".encode() + body, "sha256").hexdigest()
    headers = {
        "Content-Type": "application/json",
        "Millward-Timestamp": stamp,
        "Millward-Signature": f"sha256={signature}",
    }
    try:
        trust = ssl.create_default_context(cafile=webhook.ca_file)
        with httpx.stream("POST", webhook.url, content=body, headers=headers, verify=trust, timeout=ANSWER_S) as answer:
            status = answer.status_code
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise Undelivered(f"{type(error).__name__}: {error}") from None
    if not 200 <= status < 300:
        raise Undelivered(f"the receiver answered {status}", permanent=status in FINAL_STATUSES)
