"""A real SMTP server, a web server, and the plant's own client programs."""

import email
import email.policy
import json
import re
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller

from tests.servers import free_port, program


class Mailbox:
    """Nothing listens on `port` until `open`. `refusals` are answers to RCPT by address, or to "MAIL" or "DATA".

    A mail with `disliked` in its subject is refused as spam.
    """

    disliked = None

    def __init__(self):
        self.port, self.mails, self.refusals = free_port(), [], {}

    def table(self, **keys):
        usual = {"host": "127.0.0.1", "port": self.port, "security": "none", "sender": "millward@example.com"}
        return usual | {"to": ["shift@example.com"]} | keys

    async def handle_MAIL(self, _server, _session, envelope, address, _options):
        envelope.mail_from = address
        return self.refusals.get("MAIL", "250 OK")

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if "DATA" in self.refusals or (self.disliked and self.disliked in mail["Subject"]):
            return self.refusals.get("DATA", "554 5.7.1 Message rejected as spam")
        self.mails.append(mail)
        return "250 OK"

    @contextmanager
    def open(self, **options):
        server = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", **options)
        server.start()
        try:
            yield self
        finally:
            server.stop()

    def take(self):
        """Recipient and subject of the mails since the last call."""
        mails, self.mails = self.mails, []
        return [(mail["To"].partition("@")[0], mail["Subject"].strip()) for mail in mails]


class WebServer(HTTPServer):
    """Keeps the headers and body of each POST. `answer` makes a status and a text of the body."""

    def __init__(self, answer, tls_context=None):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.server.requests.append(
                    (self.headers, body := self.rfile.read(int(self.headers["Content-Length"])))
                )
                status, text = answer(body)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(text.encode())

        super().__init__(("127.0.0.1", 0), Handler)
        if tls_context:
            self.socket = tls_context.wrap_socket(self.socket, server_side=True)
        self.requests, self.url = [], f"http{'s' * bool(tls_context)}://127.0.0.1:{self.server_port}/hook"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_error):
        self.shutdown()
        self.server_close()


def retained(broker, topic):
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-C", "1", "-W", "20"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def mbpoll(port, address, count=1, kind="3", write=()):
    """The values, or None if the request fails."""
    command = [program("mbpoll"), "-1", "-0", "-B", "-p", str(port), "-r", str(address), "-t", kind]
    command += ["127.0.0.1", *map(str, write)] if write else ["-c", str(count), "127.0.0.1"]
    done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]
