"""The dependencies that routes share: the running service, and the usual query parameters."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Query, Request
from prometheus_client import CollectorRegistry
from pydantic import AwareDatetime
from starlette.exceptions import HTTPException

from drivetrain.errors import InputError
from service.health import Health
from service.settings import Settings
from service.views.scope import Scope
from storage.database import Database

LATEST_TIME = 1e10
LARGEST_ID = 2**53


@dataclass(frozen=True)
class Service:
    """What a running process shares between its routes and tasks.

    `on_loopback` says that nothing beyond this machine can connect.
    """

    settings: Settings
    database: Database
    health: Health
    registry: CollectorRegistry
    on_loopback: bool = True
    clock: Callable[[], float] = time.time

    @contextmanager
    def scope(self) -> Iterator[Scope]:
        """One consistent read of the database, for the views. Raises 503 during start-up."""
        if self.health.starting:
            raise HTTPException(503, f"the service is not ready: {self.health.starting}")
        with self.database.read() as connection:
            yield Scope(self.settings, connection, self.clock())


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


@dataclass(frozen=True)
class TimeSpan:
    """The `from` and `to` of a request, in seconds since 1970."""

    since: float | None
    until: float | None


async def _span(
    since: Annotated[AwareDatetime | None, Query(alias="from", description="RFC 3339 with a zone.")] = None,
    until: Annotated[AwareDatetime | None, Query(alias="to", description="RFC 3339 with a zone; not included.")] = None,
) -> TimeSpan:
    if since and until and since > until:
        raise InputError("from: expected a time before `to`")
    return TimeSpan(*(min(max(each.timestamp(), 0.0), LATEST_TIME) if each else None for each in (since, until)))


@dataclass(frozen=True)
class Paging:
    """The `limit` and `cursor` of a request for a list."""

    limit: int
    cursor: str | None

    @property
    def id(self) -> int | None:
        """The cursor, for a list that is ordered by id."""
        position = self.position
        return position and int(position[0])

    @property
    def position(self) -> tuple[float, str] | None:
        """The cursor as a number and, where that alone is not unique, a name."""
        if self.cursor is None:
            return None
        number, _, name = self.cursor.partition("~")
        return float(number), name


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,10}(\.[0-9]{1,9})?(~[a-z_]{0,40})?$")] = None,
) -> Paging:
    return Paging(limit, cursor)


TheService = Annotated[Service, Depends(_service)]
Span = Annotated[TimeSpan, Depends(_span)]
Pages = Annotated[Paging, Depends(_paging)]
Id = Annotated[int, Path(ge=0, le=LARGEST_ID)]
Key = Annotated[str | None, Query(pattern=r"^[A-Za-z0-9_-]{1,40}$")]
SeriesNames = Annotated[list[str] | None, Query(max_length=50, description="Repeat it for several.")]
Resolution = Annotated[int | None, Query(ge=1, le=31_622_400)]
