"""The demo's mill without gauges: its PLC's tags, as a history and as a Kepware gateway sends them."""

import asyncio
import itertools
import json
import math
import time
from collections.abc import Iterator

from drivetrain.description import Mill
from ingest.messages import Event, Message, Values
from ingest.mqtt.broker import Broker
from ingest.mqtt.sending import sender_to
from ingest.offline import count_offline
from service.demo.drifts import wandering
from service.demo.history import STARTS, STOPS, plan_history
from service.demo.site import PLC_TAGS, PLC_TOPIC
from storage.database import Database

HISTORY_STEP_S, LIVE_STEP_S = 900, 5
RUNNING_KW, STANDING_DEGC, RISE_K, DELTA_T_K = 2700.0, 28.0, 27.0, 3.0
# The pinion's time constant.
WARMING_S = 3600.0


def _readings(moment: float, runs: bool, warmth: float, load: float) -> dict[str, float]:
    nde = STANDING_DEGC + 2.5 * math.sin(2 * math.pi * (moment / 86_400 - 0.3)) + RISE_K * warmth
    return {
        "motor_power": round(RUNNING_KW * (1 + 0.03 * load)) * runs,
        "pinion_temp_de": round(nde + (DELTA_T_K + 0.3 * load) * warmth, 1),
        "pinion_temp_nde": round(nde, 1),
    }


def _past(until: int, days: int) -> Iterator[tuple[str, Message]]:
    """It ends in running, warm."""
    plan, warmth = plan_history(until, days, 4, 1, 0), 0.0
    last_stop = plan.hours[plan.doing == STOPS][-1]
    for hour, doing, load in zip(plan.hours.tolist(), plan.doing, wandering(len(plan.doing), 99), strict=True):
        runs = bool(doing <= STARTS or hour >= last_stop)
        if doing == STARTS or (doing == STOPS and not runs):
            yield "a", Event(float(hour), "switch_on" if runs else "switch_off")
        for moment in range(hour, min(hour + 3600, until), HISTORY_STEP_S):
            yield "a", Values(float(moment), _readings(moment, runs, warmth, load))
            warmth += (runs - warmth) * -math.expm1(-HISTORY_STEP_S / WARMING_S)


def write_plc_past(database: Database, name: str, mill: Mill, until: int, days: int) -> None:
    count_offline(database, name, mill, _past(until, days), is_history=True)


async def send_plc_tags(broker: Broker, began: int) -> None:
    """Each message has only what has changed."""
    sent: dict[str, float] = {}
    async with sender_to(broker) as sender:
        for moment in itertools.count(began, LIVE_STEP_S):
            await asyncio.sleep(max(moment - time.time(), 0))
            load = math.sin(moment / 47) / 2 + math.sin(moment / 13) / 4
            now = _readings(moment, True, 1.0, load) | {"running": True}
            changed = [
                {"id": PLC_TAGS[key], "v": value, "q": True, "t": 1000 * moment}
                for key, value in now.items()
                if sent.get(key) != value
            ]
            sent = now
            await sender.send([(PLC_TOPIC, json.dumps({"timestamp": 1000 * moment, "values": changed}).encode())])
