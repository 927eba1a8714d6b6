"""A journal that cannot be edited, and storage settings for the tables that are rewritten all the time."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    refusal = "'the journal cannot be edited'"
    if op.get_bind().dialect.name == "sqlite":
        for change in ("UPDATE", "DELETE"):
            op.execute(
                f"CREATE TRIGGER journal_no_{change.lower()} BEFORE {change} ON journal "
                f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
            )
        return
    op.execute(f"CREATE FUNCTION refuse_edit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE {refusal}; END $$")
    op.execute(
        "CREATE TRIGGER journal_no_edit BEFORE UPDATE OR DELETE OR TRUNCATE ON journal "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_edit()"
    )
    # These values are short-lived or packed already, so compressing them would only cost time.
    for table, column in (
        ("checkpoints", "state"),
        ("tally_inbox", "cells"),
        ("tallies", "cells"),
        ("waveforms", "loads"),
    ):
        op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
