"""Fetches the access token for a mail server by OAuth 2 client credentials (RFC 6749, section 4.4)."""

import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from alarms.delivery.queue import Undelivered
from alarms.delivery.settings import OAuth

ANSWER_S = 20.0
# A token is renewed once this share of its life is over.
RENEWED_AT_SHARE = 0.8


class AccessToken:
    """Keeps the latest token for as long as it is valid."""

    def __init__(
        self, oauth: OAuth, client_secret: str, ca_file: str | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._oauth, self._secret, self._ca_file, self._clock = oauth, client_secret, ca_file, clock
        self._token: str | None = None
        self._valid_until = 0.0

    def get(self) -> str:
        """A valid token, or raises Undelivered. Blocks."""
        if self._token is None or self._clock() >= self._valid_until:
            asked_at, answer = self._clock(), self._ask()
            self._token, self._valid_until = answer["access_token"], asked_at
            with suppress(KeyError, TypeError, ValueError):
                self._valid_until += RENEWED_AT_SHARE * float(answer["expires_in"])
        return self._token or ""

    def forget(self) -> None:
        """The mail server has refused the token, which may have been issued before its permission was."""
        self._token = None

    def _ask(self) -> dict[str, Any]:
        import httpx

        oauth = self._oauth
        form = {"grant_type": "client_credentials", "client_id": oauth.client_id, "client_secret": self._secret}
        try:
            trust = ssl.create_default_context()
            if self._ca_file:
                trust.load_verify_locations(self._ca_file)
            response = httpx.post(oauth.token_url, data=form | {"scope": oauth.scope}, verify=trust, timeout=ANSWER_S)
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Undelivered(f"email.oauth.token_url: {type(error).__name__}: {error}") from None
        answer: dict[str, Any] = {}
        with suppress(ValueError):
            answer = found if isinstance(found := response.json(), dict) else {}
        if response.is_success and isinstance(answer.get("access_token"), str):
            return answer
        cause = ": ".join(str(answer[key]) for key in ("error", "error_description") if key in answer)
        raise Undelivered(f"email.oauth.token_url gave no token, and answered {response.status_code} {cause}")
