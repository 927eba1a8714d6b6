"""`millward setup`."""

import time

from drivetrain.errors import InputError
from service.commands.options import DEFAULT_DATABASE, DatabaseUrl

SHORTEST_TOKEN = 32


def setup(database: DatabaseUrl = DEFAULT_DATABASE) -> None:
    """Migrate a database and register a deployment's secrets, with no one at the keyboard. Safe to run again.

    It reads MILLWARD_ADMIN_TOKEN, MILLWARD_METRICS_TOKEN and MILLWARD_READER_PASSWORD, or their _FILE forms.
    """
    import sqlalchemy as sa

    from service.connections import migrated_database
    from service.settings import secret
    from storage.database import cause_of
    from storage.reader_role import ROLE, grant_reader
    from storage.tables import tokens

    target = migrated_database(database)
    holders = {
        "MILLWARD_ADMIN_TOKEN": tokens.Holder("admin", "admin"),
        "MILLWARD_METRICS_TOKEN": tokens.Holder("metrics", "viewer"),
    }
    with target.write() as connection:
        for variable, holder in holders.items():
            if token := secret(variable):
                if len(token) < SHORTEST_TOKEN:
                    raise InputError(f"{variable}: expected at least {SHORTEST_TOKEN} random characters")
                tokens.adopt(connection, holder, token, time.time())
        if password := secret("MILLWARD_READER_PASSWORD"):
            if target.is_sqlite:
                raise InputError("MILLWARD_READER_PASSWORD: the SQL views need PostgreSQL")
            try:
                grant_reader(connection, password)
            except sa.exc.ProgrammingError as error:
                raise InputError(f"cannot set up the role {ROLE}, which takes CREATEROLE: {cause_of(error)}") from None
    print(f"{target} is ready.")
