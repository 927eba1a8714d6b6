"""Access tokens. A token is 256 random bits, so its SHA-256 digest is safe to store and quick to look up."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from drivetrain.errors import InputError
from storage.schema import tokens

Role = Literal["viewer", "operator", "admin"]
_valid = tokens.c.revoked_at.is_(None)


@dataclass(frozen=True)
class Holder:
    """Whom a token belongs to, and what they may do."""

    name: str
    role: Role


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def create(connection: sa.Connection, holder: Holder, now: float) -> str:
    """Make and return a new token. Only its digest is stored."""
    if connection.execute(tokens.select().where(_valid, tokens.c.name == holder.name)).first():
        raise InputError(f"{holder.name!r} has a token already: revoke it first, or choose another name")
    token = "mw_" + secrets.token_urlsafe(32)
    _store(connection, holder, token, now)
    return token


def adopt(connection: sa.Connection, holder: Holder, token: str, now: float) -> None:
    """Store a token made elsewhere. It replaces the holder's last one; one that was revoked stays so."""
    if not connection.execute(tokens.select().where(tokens.c.digest == _digest(token))).first():
        connection.execute(tokens.update().where(_valid, tokens.c.name == holder.name).values(revoked_at=now))
        _store(connection, holder, token, now)


def _store(connection: sa.Connection, holder: Holder, token: str, now: float) -> None:
    connection.execute(tokens.insert(), vars(holder) | {"digest": _digest(token), "created_at": now})


def revoke(connection: sa.Connection, name: str, now: float) -> None:
    if not connection.execute(tokens.update().where(_valid, tokens.c.name == name).values(revoked_at=now)).rowcount:
        raise InputError(f"{name!r} has no token; `millward token list` shows who has")


def holder_of(connection: sa.Connection, token: str) -> Holder | None:
    row = connection.execute(tokens.select().where(_valid, tokens.c.digest == _digest(token))).first()
    return Holder(row.name, row.role) if row else None


def in_use(connection: sa.Connection) -> bool:
    """Whether a token was ever made. Revoking the last one must not open the door."""
    return connection.execute(sa.select(tokens.c.name).limit(1)).first() is not None


def read(connection: sa.Connection) -> Sequence[sa.RowMapping]:
    query = sa.select(tokens.c.name, tokens.c.role, tokens.c.created_at, tokens.c.revoked_at)
    return connection.execute(query.order_by(tokens.c.created_at)).mappings().all()
