"""The container's health check: `python -m service.probe PORT` succeeds if the service on this machine is ready."""

import ssl
import sys
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection

ANSWER_S = 5


def is_ready(port: int) -> bool:
    """Asks without TLS, and then with. The certificate is not checked: it names the site, and no secret is sent."""
    unchecked = ssl.create_default_context()
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=ANSWER_S),
        HTTPSConnection("127.0.0.1", port, timeout=ANSWER_S, context=unchecked),
    ):
        with suppress(OSError, HTTPException):
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    return False


if __name__ == "__main__":
    sys.exit(0 if is_ready(int(sys.argv[1])) else 1)
