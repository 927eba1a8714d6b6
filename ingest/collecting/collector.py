"""Runs all sources of a site side by side, each through its outages."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Mapping
from contextlib import ExitStack, aclosing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

import msgspec

from drivetrain.description import Mill
from drivetrain.description.source import Folder, ModbusDevice, Plc
from ingest.collecting.file_sender import FileSender
from ingest.collecting.plc import KnownState, Reading, SourceError, TagMessages
from ingest.collecting.status import Reporter
from ingest.forwarder import Forwarder
from ingest.messages import Event, Message
from ingest.mqtt.broker import Broker
from ingest.payloads import encode

# After a failure the wait doubles from the first to the second.
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 5.0
# Of each spool. It holds a PLC's values for about three months.
SPOOL_BYTES = 1e9
_FLUSH_S = 2.0
Secret = Callable[[str], str | None]


@dataclass(frozen=True)
class Site:
    """What the collector needs beside the mills. `secret` gives the secret in an environment variable."""

    broker: Broker
    prefix: str
    timezone: str
    spools: Path
    secret: Secret


def readings_of(source: Plc, secret: Secret) -> AsyncGenerator[list[Reading]]:
    """Connect, and give readings until that fails with SourceError. Each library is loaded only if it is needed."""
    if isinstance(source, ModbusDevice):
        from ingest.collecting import modbus

        return modbus.readings(source)
    try:
        from ingest.collecting import opcua
    except ImportError:
        raise SourceError('OPC UA is not installed; run pip install ".[opcua]"') from None
    return opcua.readings(source, secret(source.password_variable))


async def collect(mills: Mapping[str, Mill], site: Site) -> None:
    """Until it is cancelled. What the broker does not have by then stays in the spools."""
    forwarders: list[Forwarder] = []

    def forwarder_of(name: str) -> Forwarder:
        forwarders.append(forwarder := Forwarder(site.broker, site.spools / f"{name}.spool", SPOOL_BYTES))
        closing.callback(forwarder.close, 0.0)
        return forwarder

    with ExitStack() as closing:
        parts: list[Callable[[], Coroutine[Any, Any, None]]] = []
        for name, mill in ((name, mill) for name, mill in mills.items() if mill.sources):
            # A folder has a spool of its own, so that its backlog holds up no value and no report.
            root, shared = f"{site.prefix}/{name}", forwarder_of(name)
            for source in mill.sources:
                reporter = Reporter(shared, root, source.key, f"{name}, {source.title}")
                if isinstance(source, Folder):
                    drive = source.drive or next(iter(mill.drives))
                    own = forwarder_of(f"{name}.{drive}.files")
                    sender = FileSender(source, mill, site.timezone, f"{root}/{drive}", own, reporter)
                    parts.append(partial(_follow_folder, sender, reporter))
                else:
                    parts.append(partial(_follow_plc, mill, source, site.secret, root, shared, reporter))
        try:
            async with asyncio.TaskGroup() as group:
                for part in parts:
                    group.create_task(part())
        finally:
            deadline = time.monotonic() + _FLUSH_S
            for forwarder in forwarders:
                forwarder.flush(max(0.0, deadline - time.monotonic()))


async def _follow_folder(sender: FileSender, reporter: Reporter) -> None:
    """Reading a file takes long, so it has a thread."""
    thread = Thread(target=sender.run, name="millward-folder", daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            reporter.repeat()
            await asyncio.sleep(1.0)
        raise RuntimeError("the reading of a folder has failed; the cause is above")
    finally:
        sender.stopping.set()
        await asyncio.to_thread(thread.join)


async def _follow_plc(
    mill: Mill, source: Plc, secret: Secret, root: str, forwarder: Forwarder, reporter: Reporter
) -> None:
    stored = forwarder.progress().get(source.key, b"{}")
    tags, retry_s = TagMessages(mill, source, msgspec.json.decode(stored, type=dict[str, KnownState])), _FIRST_RETRY_S

    def publish(messages: list[tuple[str, Message]]) -> None:
        nonlocal stored
        events: list[tuple[str, bytes]] = []
        for drive, message in messages:
            kind, payload = encode(message)
            if isinstance(message, Event):
                events.append((f"{root}/{drive}/{kind}", payload))
            else:
                forwarder.add([(f"{root}/{drive}/{kind}", payload)])
        if (states := msgspec.json.encode(tags.states)) != stored:
            forwarder.add(events, {source.key: (stored := states)}, always=True)

    while True:
        try:
            async with aclosing(readings_of(source, secret)) as batches:
                async for readings in batches:
                    publish(tags.take(readings, time.time()))
                    reporter.report(tags.problem, tags.running)
                    retry_s = _FIRST_RETRY_S
        except SourceError as error:
            publish(tags.lose(time.time()))
            reporter.report(str(error), tags.running)
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, _LAST_RETRY_S)
