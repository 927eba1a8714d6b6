"""The client library that an integrator runs beside the data logger, to send its data to Millward over MQTT."""

import re
import secrets
import threading
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from time import time as wall_clock
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from drivetrain.description.table import IDENTIFIER
from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from ingest import payloads
from ingest.forwarder import Forwarder
from ingest.messages import Event, Message, Samples, Values
from ingest.mqtt.broker import parse_broker

# Longer arrays are cut into blocks of this many samples.
BLOCK_SAMPLES = 10_000


class Publisher:
    """Publishes one drive's samples, values and events, in order and without loss over an outage.

    It numbers the samples, and keeps every message on disk until the broker has it.

    No method waits for the network except `flush` and `close`. What is left in the spool is sent by the next
    Publisher that opens it. Once the spool holds `spool_mb`, new samples and values are left out, which the service
    records as a gap; events are always kept.
    """

    def __init__(
        self,
        broker: str,
        mill: str,
        drive: str = "a",
        *,
        spool: str | Path,
        spool_mb: float = 2000,
        prefix: str = "mills",
        password: str | None = None,
        ca_file: str | Path | None = None,
        cert_file: str | Path | None = None,
    ) -> None:
        for key, name in (("mill", mill), ("drive", drive)):
            if not re.fullmatch(IDENTIFIER, name):
                raise InputError(f"{key}: expected its key in the configuration, such as sag1 or a; got {name!r}")
        if not re.fullmatch(r"[^#+\x00]+", prefix):
            raise InputError(f"prefix: expected a topic without wildcards, got {prefix!r}")
        target = parse_broker(broker, password=password, ca_file=ca_file, cert_file=cert_file)
        self._root = f"{prefix}/{mill}/{drive}/"
        self._forwarder = Forwarder(target, Path(spool), spool_mb * 1e6)
        self._stream, self._index = secrets.token_hex(8), 0
        self._next: tuple[float, float] | None = None
        self._numbering, self._closed = threading.Lock(), False

    def send_samples(self, channels: Mapping[str, ArrayLike], *, time: float | datetime, rate_hz: float) -> bool:
        """Queue evenly spaced samples, by channel.

        `time` is that of the first sample. Returns False if the spool was too full to take them all.
        """
        arrays = {name: np.asarray(series, dtype=np.float64) for name, series in channels.items()}
        if len({series.shape for series in arrays.values()}) != 1 or any(
            series.ndim != 1 for series in arrays.values()
        ):
            raise InputError("channels: expected arrays of one dimension, all of the same length")
        whole, taken = Samples(_seconds(time), float(rate_hz), arrays), True
        payloads.check_block(Samples(whole.time, whole.rate_hz, {}, last=True))
        step = min(BLOCK_SAMPLES, int(rate_hz * 3600))
        with self._numbering:
            blocks = []
            for begin in range(0, whole.length, step):
                part = {name: series[begin : begin + step] for name, series in arrays.items()}
                block = Samples(
                    whole.time + begin / whole.rate_hz, whole.rate_hz, part, self._stream, self._index + begin
                )
                blocks.append(_checked(block))
            self._index, self._next = self._index + whole.length, (whole.end, whole.rate_hz)
            for kind, payload in blocks:
                taken = self._add(kind, payload) and taken
        return taken

    def send_values(self, values: Mapping[str, float | None], *, time: float | datetime | None = None) -> bool:
        """Queue slow readings, such as temperatures; None is a missing one. Returns False if the spool is full."""
        numbers = {name: np.nan if value is None else float(value) for name, value in values.items()}
        return self._add(*_checked(Values(_seconds(time), numbers)))

    def send_event(self, type: EventType, *, time: float | datetime | None = None) -> None:
        self._add(*_checked(Event(_seconds(time), type)), always=True)

    @property
    def waiting(self) -> int:
        """Messages in the spool that the broker does not have yet."""
        return self._forwarder.waiting

    def flush(self, timeout_s: float | None = None) -> bool:
        """Wait until the broker has everything. Returns False if the time ran out first."""
        return self._forwarder.flush(timeout_s)

    def close(self, timeout_s: float = 10.0) -> None:
        """End the stream, and send for as long as `timeout_s` allows. The rest stays in the spool."""
        if self._closed:
            return
        if self._next:
            self._add(*_checked(Samples(*self._next, {}, self._stream, self._index, last=True)), always=True)
        self._closed = True
        self._forwarder.close(timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _add(self, kind: str, payload: bytes, *, always: bool = False) -> bool:
        if self._closed:
            raise InputError("the publisher is closed")
        return self._forwarder.add([(self._root + kind, payload)], always=always)


def _seconds(time: float | datetime | None) -> float:
    if isinstance(time, datetime) and time.tzinfo is None:
        raise InputError("time: the datetime has no time zone")
    return wall_clock() if time is None else payloads.seconds_of(time if isinstance(time, datetime) else float(time))


def _checked(message: Message) -> tuple[str, bytes]:
    """What the service would refuse is refused here, where the caller can see it."""
    kind, payload = payloads.encode(message)
    payloads.decode(kind, payload)
    return kind, payload
