"""Brings a database to the schema of this release."""

from pathlib import Path

import sqlalchemy as sa

from drivetrain.errors import InputError
from storage.database import Database, Lock, hold

FOLDER = Path(__file__).parent / "migrations"


def revisions() -> list[str]:
    """The known revisions, oldest first.

    They are read from the files' names, so an up-to-date database is told without loading Alembic.
    """
    return sorted(path.name[:4] for path in (FOLDER / "versions").glob("[0-9]*.py"))


def migrate(database: Database) -> None:
    """Create or upgrade the schema. Refuses a database that a newer release has migrated."""
    with database.write() as connection:
        hold(connection, Lock.MIGRATION)
        current = None
        if sa.inspect(connection).has_table("alembic_version"):
            current = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if current == revisions()[-1]:
            return
        if current is not None and current not in revisions():
            raise InputError(
                f"{database} has the schema {current}, which this release does not know: "
                "upgrade Millward, or give it a database of its own"
            )
        from alembic import command, config

        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
        command.upgrade(settings, "head")
