"""A real SMTP server, and the plant's own client programs."""

import email
import email.policy
import json
import re
import subprocess
from contextlib import contextmanager

from aiosmtpd.controller import Controller

from tests.servers import free_port, program


class Mailbox:
    """Nothing listens on `port` until `open`. `refusals` are answers to RCPT, by address."""

    def __init__(self):
        self.port, self.mails, self.refusals = free_port(), [], {}

    def table(self, **keys):
        usual = {"host": "127.0.0.1", "port": self.port, "security": "none", "sender": "millward@example.com"}
        return usual | {"to": ["shift@example.com"]} | keys

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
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


def retained(broker, topic):
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-C", "1", "-W", "20"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def mbpoll(port, address, count=1, kind="3", write=()):
    """The values, or None if the request fails."""
    command = [program("mbpoll"), "-1", "-0", "-B", "-p", str(port), "-r", str(address), "-t", kind]
    command += ["127.0.0.1", *map(str, write)] if write else ["-c", str(count), "127.0.0.1"]
    done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]
