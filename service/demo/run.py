"""Runs the demo: an embedded broker, SQLite in a scratch folder, and simulated mills that send over MQTT."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from drivetrain.signals.radio_errors import RadioError, apply_error
from drivetrain.simulation import Rest, Run, SimulatedBlock, Step
from drivetrain.simulation.dynamics import simulate
from ingest.mqtt.broker import Broker
from ingest.mqtt.sending import send_all, sender_to
from ingest.playback import simulated_messages
from ingest.warm_up import warm_up
from service.api.context import Service
from service.demo.past import WritePast
from service.demo.plc_mill import send_plc_tags
from service.demo.site import MILLS, demo_settings
from service.process import run_until_stopped
from service.runtime import Plan, new_service, run_service
from storage.database import Database

# Each mill started at least this long ago, so that the rules with a delay have something to say at once.
BACKLOG_S = 100
# What the poor link does, by the second of the live data.
LOST_SECONDS = range(75, 78)
RADIO_ERRORS = {
    52: RadioError(400, 2, "spike", (0,)),
    61: RadioError(250, 40, "rail", (0,)),
    86: RadioError(700, 1, "spike", (0,)),
}
BENDING_RAIL_MPA = 400.0
GAUGE_FALLS_OFF_S = 75
TIME_WITHOUT_ZONE = b'{"time": "2026-03-02 08:00:00", "values": {"pinion_temp_de": 61.2}}'


def run_demo(port: int, write_past: WritePast) -> None:
    logging.getLogger("service").setLevel(logging.WARNING)
    # The demo sends a bad message on purpose. The commissioning page shows it, and any other.
    logging.getLogger("ingest.rejects").setLevel(logging.ERROR)
    # Held while the history is written, or another program may take the port before the broker starts.
    reserved = socket.create_server(("127.0.0.1", 0))
    broker = Broker(*reserved.getsockname())
    # The history ends on a whole minute, and the live data takes over there.
    began = (int(time.time()) - BACKLOG_S) // 60 * 60
    with reserved, TemporaryDirectory(prefix="millward-demo-") as folder:
        url = f"sqlite:///{Path(folder) / 'demo.db'}"
        plan = Plan(demo_settings(), Database(url), broker.port, port=port)
        service = new_service(plan)

        async def prepare() -> None:
            print(
                f"Open http://127.0.0.1:{port}/\n"
                "Simulating six weeks of history. The first time, the counters are compiled too: allow half a minute.",
                flush=True,
            )
            service.health.starting = "simulating six weeks of history"
            await write_past(url, began, partial(warm_up, plan.settings.mills))
            reserved.close()

        run_until_stopped([run_service(plan, service, prepare), _play(service, broker, port, began)])
    print("The demo has stopped, and its data is gone.")


async def _play(service: Service, broker: Broker, port: int, began: int) -> None:
    while await asyncio.to_thread(service.health.unready):
        await asyncio.sleep(0.1)
    print(
        f"Millward is ready. All of its data is simulated.\n"
        f"  Pages    http://127.0.0.1:{port}/\n"
        f"  API docs http://127.0.0.1:{port}/docs\n"
        f"  Broker   {broker}\n"
        "Press Ctrl-C to stop.",
        flush=True,
    )
    async with asyncio.TaskGroup() as group:
        group.create_task(send_plc_tags(broker, began))
        for seed, (key, demo) in enumerate(MILLS.items()):
            mill, root = service.settings.mills[key], f"{service.settings.mqtt.prefix}/{key}"
            steps: list[Step] = [Rest(5, demo.behaviour), Run(math.inf, demo.behaviour)]
            blocks = simulate(mill, steps, start_time=began, seed=seed)
            if demo.loses_gauge:
                blocks = _losing_the_gauge(blocks)
            if demo.poor_link:
                blocks = _over_a_poor_link(blocks)
                group.create_task(_send_once(broker, f"{root}/a/values", TIME_WITHOUT_ZONE))
            group.create_task(send_all(broker, root, simulated_messages(mill, blocks, "simulated"), in_real_time=True))
        try:
            await asyncio.Event().wait()
        finally:
            # MQTT clients that are cut off in mid-message complain through this logger, of data that nobody keeps.
            logging.getLogger("asyncio").setLevel(logging.CRITICAL)


def _over_a_poor_link(blocks: Iterable[SimulatedBlock]) -> Iterator[SimulatedBlock]:
    random = np.random.default_rng(0)
    for block in blocks:
        second = round(block.index / block.rate_hz)
        if error := RADIO_ERRORS.get(second):
            apply_error(random, block.channels["pinion_bending"][np.newaxis], error, {0: BENDING_RAIL_MPA})
        if second not in LOST_SECONDS:
            yield block


def _losing_the_gauge(blocks: Iterable[SimulatedBlock]) -> Iterator[SimulatedBlock]:
    random = np.random.default_rng(0)
    for block in blocks:
        if block.index >= GAUGE_FALLS_OFF_S * block.rate_hz:
            bending = block.channels["pinion_bending"]
            bending[:] = random.normal(0.4, 0.05, len(bending))
        yield block


async def _send_once(broker: Broker, topic: str, payload: bytes) -> None:
    async with sender_to(broker) as sender:
        await sender.send([(topic, payload)])
