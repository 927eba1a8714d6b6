"""The route for a drive's last seconds at full rate."""

import asyncio
import time

import msgspec
import numpy as np
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S
from service.api.context import Service, TheService
from service.api.mills import DRIVE
from service.views.shapes import Time
from service.views.trends import unit_of
from storage.tables import live_samples
from storage.tables.live_samples import LiveSamples, Request

router = APIRouter(tags=["operation"])
# An idle worker looks for requests once a second.
PATIENCE_S, ASK_AGAIN_S = 2.5, 0.05
# A logger may send blocks of several seconds.
FRESH_S = 15.0
NO_WORKER = "no worker has answered: it may be stopped or clearing a backlog; see /healthz of the ingest process"
NOTHING_HELD = "no samples have come since the worker started"


class Live(BaseModel):
    time: Time | None = Field(description="Of the first sample. Null if there is none; `reason` then says why.")
    rate_hz: float | None
    channels: dict[str, list[float | None]] = Field(
        description="Calibrated, but neither despiked nor judged: a failed gauge shows what it sends. "
        "Bending is that at the gauge. Null is a missing sample."
    )
    units: dict[str, str]
    stale: bool = Field(
        description=f"The last sample is over {FRESH_S:.0f} s old by its time or its arrival, or there is none."
    )
    reason: str | None = Field(description="Why it is stale.")


def _ask(service: Service, mill: str, drive: str) -> Request:
    with service.scope() as scope:
        scope.drive_id(mill, drive)
    with service.database.write() as connection:
        return live_samples.ask(connection, mill, drive)


def _answer_to(service: Service, request: Request) -> LiveSamples | None:
    with service.scope() as scope:
        return live_samples.answer_to(scope.connection, request)


def _why_stale(samples: LiveSamples, now: float) -> str | None:
    """A logger's clock may run ahead, and a backlog arrives late, so neither time is enough alone."""
    age_s = now - samples.time - max(map(len, samples.channels.values())) / samples.rate_hz
    if (silent_s := now - samples.heard_at) > FRESH_S:
        return f"no samples have arrived for {silent_s:,.0f} s"
    if age_s > FRESH_S:
        return f"the samples that arrive are {age_s:,.0f} s old: they are a backlog, or the logger's clock is behind"
    return "the samples are dated in the future: check the clocks" if age_s < -CLOCK_LEAD_S else None


def _json(samples: LiveSamples | None, now: float) -> bytes:
    """Checking 80,000 numbers against the model would take longer than all the rest."""
    if not (samples and samples.channels):
        reason = NOTHING_HELD if samples else NO_WORKER
        return (
            Live(time=None, rate_hz=None, channels={}, units={}, stale=True, reason=reason).model_dump_json().encode()
        )
    why = _why_stale(samples, now)
    return msgspec.json.encode(
        {
            "time": rfc3339(samples.time),
            "rate_hz": samples.rate_hz,
            "channels": {name: np.round(series, 4).tolist() for name, series in samples.channels.items()},
            "units": {name: unit_of(name) for name in samples.channels},
            "stale": why is not None,
            "reason": why,
        }
    )


@router.get(DRIVE + "/live", response_model=Live)
async def live(service: TheService, mill: str, drive: str) -> Response:
    """The last 4 s of each sampled channel, up to 20,000 samples. The first request may take a second."""
    request, until = await asyncio.to_thread(_ask, service, mill, drive), time.monotonic() + PATIENCE_S
    samples = None
    while samples is None and time.monotonic() < until:
        await asyncio.sleep(ASK_AGAIN_S)
        samples = await asyncio.to_thread(_answer_to, service, request)
    return Response(_json(samples, service.clock()), media_type="application/json")
