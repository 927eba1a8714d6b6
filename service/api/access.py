"""Authenticates requests by token, and checks their role."""

import ipaddress
from typing import Annotated, get_args

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.exceptions import HTTPException

from service.api.context import TheService
from storage.tables import tokens
from storage.tables.tokens import Holder, Role

ROLES: tuple[Role, ...] = get_args(Role)
# Whoever can reach a service that has no tokens sits at its machine.
LOCAL = Holder("", "admin")
bearer = HTTPBearer(auto_error=False, description="From `millward token create`. Not needed until one is made.")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _refuse_other_sites(request: Request) -> None:
    """Refuse cross-site requests and DNS rebinding.

    With no login, the operator's browser would otherwise act for any page that it has open.
    """
    host = request.headers.get("host", "localhost")
    # A foreign name that leads to this machine is how a page gets round the browser's own checks.
    if not is_loopback(host if host.endswith("]") else host.rpartition(":")[0] or host):
        raise HTTPException(403, "without tokens the service answers only to localhost; make one to use another name")
    if request.method not in ("GET", "HEAD"):
        origin = request.headers.get("origin")
        from_elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if from_elsewhere or (origin is not None and origin.partition("://")[2] != host):
            raise HTTPException(403, "a page of another site may not act here")


def viewer(
    request: Request, service: TheService, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]
) -> Holder:
    """Who is calling. Raises 401 without a valid token, unless the service is on loopback and has none."""
    with service.scope() as scope:
        if service.on_loopback and not tokens.in_use(scope.connection):
            _refuse_other_sites(request)
            return LOCAL
        holder = tokens.holder_of(scope.connection, credentials.credentials) if credentials else None
    if holder is None:
        cause = "the token is unknown or revoked" if credentials else "send a token as `Authorization: Bearer <token>`"
        raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
    return holder


Viewer = Annotated[Holder, Depends(viewer)]


def _at_least(role: Role, holder: Holder) -> Holder:
    if ROLES.index(holder.role) < ROLES.index(role):
        raise HTTPException(403, f"this needs the role {role}, and the token has {holder.role}")
    return holder


async def _operator(holder: Viewer) -> Holder:
    return _at_least("operator", holder)


async def _admin(holder: Viewer) -> Holder:
    return _at_least("admin", holder)


Operator = Annotated[Holder, Depends(_operator)]
Admin = Annotated[Holder, Depends(_admin)]


def name_for_journal(holder: Holder, said: str | None) -> str:
    """Who to record for an action. The token's name always stands first, so nobody can sign as someone else."""
    if holder.name and said and said != holder.name:
        return f"{holder.name} ({said})"
    return holder.name or said or "local user"
