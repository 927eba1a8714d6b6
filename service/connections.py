"""Opens the database and finds the broker, with the passwords from the environment."""

import secrets
from pathlib import Path

import sqlalchemy as sa

from drivetrain.errors import InputError
from ingest.mqtt.broker import Broker, parse_broker
from service.settings import Settings, secret
from storage.database import UNAVAILABLE, Database, cause_of
from storage.migrate import migrate


def database_at(url: str) -> Database:
    """The database at a URL, under a session name that is unique to this process."""
    return Database(url, name=f"millward-{secrets.token_hex(6)}", password=secret("MILLWARD_DATABASE_PASSWORD"))


def migrated_database(url: str, *, must_exist: bool = False) -> Database:
    """Open and migrate the database for a command, which does not wait for one that is away."""
    database = database_at(url)
    if must_exist and database.is_sqlite and not Path(str(database.url.database)).exists():
        raise InputError(f"there is no database at {database}: give the service's own with --database")
    try:
        migrate(database)
    except (*UNAVAILABLE, sa.exc.DatabaseError) as error:
        raise InputError(f"cannot use {database}: {cause_of(error)}") from None
    return database


def broker_at(url: str, settings: Settings) -> Broker:
    mqtt = settings.mqtt
    return parse_broker(
        url, password=secret("MILLWARD_BROKER_PASSWORD"), ca_file=mqtt.ca_file, cert_file=mqtt.cert_file
    )
