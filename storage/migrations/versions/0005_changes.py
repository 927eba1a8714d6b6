"""Mills can be renamed, and the views of the present leave out what has been retired."""

from importlib import import_module

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_FIRST, _HEALTH = (
    import_module(f"storage.migrations.versions.{name}").VIEWS for name in ("0003_views", "0004_health_views")
)
_IN_USE = "WHERE NOT coalesce((status ->> 'retired')::boolean, false)"
VIEWS = {
    "drives": f"{_HEALTH['drives']} {_IN_USE}",
    "faults": f"{_HEALTH['faults']} {_IN_USE}",
    "limits": f"{_FIRST['limits']} {_IN_USE}",
    # The rule `clock` holds no value against a limit either.
    "alarms": _HEALTH["alarms"].replace("rule <> 'sensor_fault'", "rule NOT IN ('sensor_fault', 'clock')"),
}


def upgrade() -> None:
    op.create_table(
        "renames",
        sa.Column("entry_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("old", sa.Text, nullable=False),
        sa.Column("new", sa.Text, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        for name, query in VIEWS.items():
            op.get_bind().exec_driver_sql(f"CREATE OR REPLACE VIEW views.{name} AS {query}")
