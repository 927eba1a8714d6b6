"""The client library that an integrator runs beside the data logger, to send its data to Millward over MQTT."""

import asyncio
import logging
import re
import secrets
import sqlite3
import threading
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from time import time as wall_clock
from typing import Self

import aiomqtt
import numpy as np
from numpy.typing import ArrayLike

from drivetrain.description.table import IDENTIFIER
from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from ingest import payloads
from ingest.messages import Event, Message, Samples, Values
from ingest.mqtt.broker import parse_broker
from ingest.mqtt.refusals import Refusals
from ingest.mqtt.sending import sender_to
from ingest.spool import Spool

log = logging.getLogger(__name__)
# Longer arrays are cut into blocks of this many samples.
BLOCK_SAMPLES = 10_000
RETRY_S = 1.0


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
        self._broker = parse_broker(broker, password=password, ca_file=ca_file, cert_file=cert_file)
        self._root, self._most_bytes = f"{prefix}/{mill}/{drive}/", spool_mb * 1e6
        self._spool = Spool(Path(spool))
        self._stream, self._index = secrets.token_hex(8), 0
        self._next: tuple[float, float] | None = None
        self._changed = threading.Condition()
        self._full = self._closed = False
        self._loop, self._added = asyncio.new_event_loop(), asyncio.Event()
        self._task = self._loop.create_task(self._send_for_ever())
        self._thread = threading.Thread(target=self._run, name="millward-publisher", daemon=True)
        self._thread.start()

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
        with self._changed:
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
        return self._spool.messages

    def flush(self, timeout_s: float | None = None) -> bool:
        """Wait until the broker has everything. Returns False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: not self.waiting, timeout_s)

    def close(self, timeout_s: float = 10.0) -> None:
        """End the stream, and send for as long as `timeout_s` allows. The rest stays in the spool."""
        if self._closed:
            return
        if self._next:
            self._add(*_checked(Samples(*self._next, {}, self._stream, self._index, last=True)), always=True)
        self._closed = True
        self.flush(timeout_s)
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _add(self, kind: str, payload: bytes, *, always: bool = False) -> bool:
        if self._closed:
            raise InputError("the publisher is closed")
        full = not always and self._spool.size_bytes + len(payload) > self._most_bytes
        if full and not self._full:
            log.error("the spool is full: samples and values are left out until %s takes some", self._broker)
        self._full = full
        if not full:
            self._spool.add(self._root + kind, payload)
            self._loop.call_soon_threadsafe(self._added.set)
        return not full

    def _run(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.run_until_complete(self._loop.shutdown_default_executor())

    async def _send_for_ever(self) -> None:
        problem, refusals = None, Refusals(str(self._broker))
        while True:
            pause_s = RETRY_S
            try:
                async with sender_to(self._broker) as sender:
                    while True:
                        self._added.clear()
                        if not (oldest := self._spool.oldest_except(refusals.at_once, refusals.set_aside())):
                            with suppress(TimeoutError):
                                await asyncio.wait_for(self._added.wait(), refusals.retry_s)
                            continue
                        try:
                            await sender.send(list(oldest.values()), refusals.most_bytes)
                        except aiomqtt.MqttError:
                            if sender.was_cut_off:
                                refusals.cut_off(oldest)
                                pause_s = RETRY_S / 5
                            raise
                        self._spool.remove_sent(oldest)
                        refusals.sent(oldest)
                        problem = None
                        with self._changed:
                            self._changed.notify_all()
            except (aiomqtt.MqttError, OSError, sqlite3.Error) as error:
                if problem is None:
                    log.warning("cannot send to %s, so messages wait in the spool: %s", self._broker, error)
                problem = error
            await asyncio.sleep(pause_s)


def _seconds(time: float | datetime | None) -> float:
    if isinstance(time, datetime) and time.tzinfo is None:
        raise InputError("time: the datetime has no time zone")
    return wall_clock() if time is None else payloads.seconds_of(time if isinstance(time, datetime) else float(time))


def _checked(message: Message) -> tuple[str, bytes]:
    """What the service would refuse is refused here, where the caller can see it."""
    kind, payload = payloads.encode(message)
    payloads.decode(kind, payload)
    return kind, payload
