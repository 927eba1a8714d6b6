"""The API can ask a worker for a drive's latest samples."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "live_samples",
        sa.Column("mill", sa.Text, primary_key=True),
        sa.Column("drive", sa.Text, primary_key=True),
        sa.Column("asked", sa.BigInteger, nullable=False),
        sa.Column("answered", sa.BigInteger, nullable=False),
        sa.Column("samples", sa.LargeBinary),
        # Nothing in it outlasts a request, so it need not go through the write-ahead log.
        prefixes=["UNLOGGED"] if op.get_bind().dialect.name == "postgresql" else [],
    )
