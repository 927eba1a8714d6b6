"""Answers the API's requests for the latest samples of the worker's drives."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

from ingest.worker.consumer import MillConsumer
from storage.database import UNAVAILABLE, Database
from storage.lookout import Lookout
from storage.tables import live_samples
from storage.tables.live_samples import LiveSamples, Request

# For a while after a request, the next is looked for this often, since a live page keeps asking.
WATCHED_S, WATCHED_FOR_S = 0.1, 5.0


async def answer_live_requests(database: Database, lookout: Lookout, consumers: Mapping[str, MillConsumer]) -> None:
    """`consumers` are those that the worker has at any time. Requests for other mills are left to their workers."""
    watched_until = 0.0
    while True:
        await lookout.until(
            lambda sight: sight.has_live_requests, WATCHED_S if time.monotonic() < watched_until else None
        )
        # The worker reports a database that is away, and the API its own request that went unanswered.
        with suppress(*UNAVAILABLE):
            answers = [
                (request, _latest(consumer, request.drive))
                for request in (await asyncio.to_thread(_waiting, database) if consumers else ())
                if (consumer := consumers.get(request.mill)) and request.drive in consumer.pipeline.drives
            ]
            if answers:
                watched_until = time.monotonic() + WATCHED_FOR_S
                await asyncio.to_thread(_store, database, answers)


def _latest(consumer: MillConsumer, drive: str) -> LiveSamples:
    consumer.end_lull()
    return consumer.pipeline.drives[drive].recent.latest()


def _waiting(database: Database) -> list[Request]:
    with database.read() as connection:
        return live_samples.waiting(connection)


def _store(database: Database, answers: list[tuple[Request, LiveSamples]]) -> None:
    with database.write() as connection:
        for request, samples in answers:
            live_samples.answer(connection, request, samples)
