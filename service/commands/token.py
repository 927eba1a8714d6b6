"""`millward token`."""

import time
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from service.commands.options import DEFAULT_DATABASE, DatabaseUrl

app = Typer(help="Make and revoke access tokens.", no_args_is_help=True)
Name = Annotated[str, Argument(help="Who or what holds it. The journal shows this name.")]


@app.command()
def create(
    name: Name,
    role: Annotated[Literal["viewer", "operator", "admin"], Option()] = "viewer",
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Print a new token. It is not stored, and cannot be shown again. From now on, every caller needs one."""
    from service.connections import migrated_database
    from storage.tables import journal, tokens

    if not (name.strip() and name.isprintable() and len(name) <= 100) or name == journal.SYSTEM:
        raise InputError(f"NAME: expected 1 to 100 printable characters, other than {journal.SYSTEM}")
    with migrated_database(database).write() as connection:
        token = tokens.create(connection, tokens.Holder(name, role), time.time())
    print(token)


@app.command()
def revoke(name: Name, database: DatabaseUrl = DEFAULT_DATABASE) -> None:
    """Revoke a token, with effect from the next request."""
    from service.connections import migrated_database
    from storage.tables import tokens

    if not name.isprintable():
        raise InputError("NAME: expected a name that `millward token list` shows")
    with migrated_database(database, must_exist=True).write() as connection:
        tokens.revoke(connection, name, time.time())
    print(f"Revoked the token of {name}.")


@app.command("list")
def list_tokens(database: DatabaseUrl = DEFAULT_DATABASE) -> None:
    """Show who has a token."""
    from service.connections import migrated_database
    from storage.tables import tokens

    with migrated_database(database, must_exist=True).read() as connection:
        for token in tokens.read(connection):
            revoked = "" if token["revoked_at"] is None else f"\trevoked {rfc3339(int(token['revoked_at']))}"
            print(f"{token['name']}\t{token['role']}\tmade {rfc3339(int(token['created_at']))}{revoked}")
