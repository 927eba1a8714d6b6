"""Streams the journal as server-sent events.

It is read from the database, so any process can serve any other's changes.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPAuthorizationCredentials
from starlette.datastructures import State
from starlette.exceptions import HTTPException

from service.api.access import bearer, viewer
from service.api.context import LARGEST_ID, Key, Service, TheService
from service.views.alarms import AlarmEvent, events_after, newest_entry_id
from storage.database import UNAVAILABLE

router = APIRouter(tags=["alarms"])
POLL_S, KEEPALIVE_S, BATCH = 0.25, 15.0, 500


@dataclass
class _NewestEntry:
    """Caches the id of the journal's newest entry for all streams, so that idle ones share one query."""

    service: Service
    entry_id: int = 0
    asked_at: float = -math.inf

    def ask(self) -> int:
        with self.service.scope() as scope:
            self.entry_id = newest_entry_id(scope.connection)
        return self.entry_id

    async def get(self) -> int:
        if time.monotonic() - self.asked_at >= POLL_S:
            self.asked_at = time.monotonic()
            await asyncio.to_thread(self.ask)
        return self.entry_id


def _read(service: Service, after: int) -> list[AlarmEvent]:
    with service.scope() as scope:
        return events_after(scope.connection, after, BATCH)


async def _events(state: State, after: int, mill: str | None, admit: Callable[[], object]) -> AsyncIterator[str]:
    # An id at once, so that a client can resume even if it breaks off before the first event.
    yield f"retry: 2000\nid: {after}\n\n"
    newest, admitted_at = state.newest_entry, time.monotonic()
    # The stream ends if the token is revoked or the database goes; the client's next request is told why.
    with suppress(HTTPException, *UNAVAILABLE):
        while not hasattr(state, "stopping"):
            if time.monotonic() - admitted_at >= KEEPALIVE_S:
                await asyncio.to_thread(admit)
                admitted_at = time.monotonic()
                yield ": alive\n\n"
            if await newest.get() > after and (events := await asyncio.to_thread(_read, newest.service, after)):
                after = events[-1].id
                for event in events:
                    if mill in (None, event.mill):
                        yield f"id: {event.id}\ndata: {event.model_dump_json()}\n\n"
            else:
                await asyncio.sleep(POLL_S)


@router.get("/alarms/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
def stream(
    service: TheService,
    request: Request,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)],
    mill: Key = None,
    after: Annotated[int | None, Query(ge=0, le=LARGEST_ID, description="Begin after this journal id.")] = None,
    last_event_id: Annotated[int | None, Header(ge=0, le=LARGEST_ID, description="Wins over `after`.")] = None,
) -> StreamingResponse:
    """Each new entry of the journal, with its id, and under `alarm` the alarm as it is now."""
    if mill:
        with service.scope() as scope:
            scope.mill(mill)
    if not hasattr(request.app.state, "newest_entry"):
        request.app.state.newest_entry = _NewestEntry(service)
    newest: _NewestEntry = request.app.state.newest_entry
    asked = after if last_event_id is None else last_event_id
    # An id beyond the newest comes from another database, and waiting for it would hide every alarm until then.
    begin = min(newest.ask(), LARGEST_ID if asked is None else asked)
    return StreamingResponse(
        _events(request.app.state, begin, mill, partial(viewer, request, service, credentials)),
        media_type="text/event-stream",
        headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
    )
