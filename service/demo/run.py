"""Runs the demo: an embedded broker, SQLite in a scratch folder, and simulated mills that send over MQTT."""

import asyncio
import itertools
import logging
import math
import socket
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from drivetrain.simulation import Rest, Run, simulate
from ingest.broker import Broker
from ingest.messages import Event
from ingest.playback import simulated_messages
from ingest.sending import send_all
from service.api.context import Service
from service.demo.site import MILLS, demo_settings
from service.runtime import Plan, new_service, run_service, run_until_stopped
from storage.database import Database

# Each mill started this long ago, so that the rules with a delay have something to say at once.
BACKLOG_S = 120


def run_demo(port: int) -> None:
    logging.getLogger("service").setLevel(logging.WARNING)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        broker = Broker(*probe.getsockname())
    print("Starting the demo. The first time, this compiles the counters, which takes about half a minute.", flush=True)
    with TemporaryDirectory(prefix="millward-demo-") as folder:
        plan = Plan(demo_settings(), Database(f"sqlite:///{Path(folder) / 'demo.db'}"), broker.port, port=port)
        service = new_service(plan)
        run_until_stopped([run_service(plan, service), _play(service, broker, port)])
    print("The demo has stopped, and its data is gone.")


async def _play(service: Service, broker: Broker, port: int) -> None:
    while await asyncio.to_thread(service.health.unready):
        await asyncio.sleep(0.1)
    print(
        f"Millward is ready. All of its data is simulated.\n"
        f"  Mills    http://127.0.0.1:{port}/api/v1/mills\n"
        f"  Alarms   http://127.0.0.1:{port}/api/v1/alarms\n"
        f"  API docs http://127.0.0.1:{port}/docs\n"
        f"  Broker   {broker}\n"
        "Press Ctrl-C to stop.",
        flush=True,
    )
    began = int(time.time()) - BACKLOG_S
    async with asyncio.TaskGroup() as group:
        for seed, (key, demo) in enumerate(MILLS.items()):
            mill = service.settings.mills[key]
            earlier = [
                ("a", Event(began - 86_400.0 * 3 * n, "switch_on")) for n in range(demo.starts_a_month - 1, 0, -1)
            ]
            blocks = simulate(mill, [Rest(5), Run(math.inf, demo.behaviour)], start_time=began, seed=seed)
            messages = itertools.chain(earlier, simulated_messages(mill, blocks, "simulated"))
            group.create_task(send_all(broker, f"{service.settings.mqtt.prefix}/{key}", messages, in_real_time=True))
