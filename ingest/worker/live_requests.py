"""Answers the API's requests for the latest samples of the worker's drives."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

from ingest.worker.consumer import MillConsumer
from storage.database import UNAVAILABLE, Database
from storage.tables import live_samples
from storage.tables.live_samples import LiveSamples, Request

# Requests are looked for this often, and for a while after one much more often, since a live page keeps asking.
IDLE_S, WATCHED_S, WATCHED_FOR_S = 1.0, 0.1, 5.0


async def answer_live_requests(database: Database, consumers: Mapping[str, MillConsumer]) -> None:
    """`consumers` are those that the worker has at any time. Requests for other mills are left to their workers."""
    watched_until = 0.0
    while True:
        await asyncio.sleep(WATCHED_S if time.monotonic() < watched_until else IDLE_S)
        # The worker reports a database that is away, and the API its own request that went unanswered.
        with suppress(*UNAVAILABLE):
            answers = [
                (request, drive.recent.latest())
                for request in (await asyncio.to_thread(_waiting, database) if consumers else ())
                if (consumer := consumers.get(request.mill)) and (drive := consumer.pipeline.drives.get(request.drive))
            ]
            if answers:
                watched_until = time.monotonic() + WATCHED_FOR_S
                await asyncio.to_thread(_store, database, answers)


def _waiting(database: Database) -> list[Request]:
    with database.read() as connection:
        return live_samples.waiting(connection)


def _store(database: Database, answers: list[tuple[Request, LiveSamples]]) -> None:
    with database.write() as connection:
        for request, samples in answers:
            live_samples.answer(connection, request, samples)
