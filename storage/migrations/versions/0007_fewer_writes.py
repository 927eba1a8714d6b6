"""Fewer writes: a drive's usual series share one row a second, and previews stand in a table without a log."""

from importlib import import_module

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

CHANNELS = ("motor_torque", "pinion_torque", "pinion_bending", "pinion_speed")
FIGURES = (
    *("bending_range", "torque_mean", "speed_mean", "speed_of_critical", "shaft_power", "load_sharing"),
    *("pinion_oscillation", "motor_oscillation", "cam_force", "cam_stress"),
    *("damage_critical_plane", "damage_combined_45", "damage_torsion", "damage_separate"),
)
# For each series: count, mean, minimum, maximum and r.m.s.
_SECONDS = {name: [f"r.{name}_{figure}" for figure in ("count", "mean", "min", "max", "rms")] for name in CHANNELS}
_SECONDS |= {name: ["1", *[f"r.{name}"] * 4] for name in FIGURES}
# A standby cannot even plan a query that names a table without a log, so the view reads it through a function.
# That runs with its owner's rights as a view does, and so names each table with its schema.
PREVIEWED = """
CREATE FUNCTION views.previewed(of_mill text, of_drive text, of_series text)
RETURNS TABLE (at timestamptz, count bigint, min float8, max float8, sum float8, squares float8)
LANGUAGE plpgsql STABLE SECURITY DEFINER ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_is_in_recovery() THEN
        RETURN QUERY
        SELECT to_timestamp((rollup ->> 'time')::float8), (b ->> 0)::float8::bigint,
               (b ->> 1)::float8, (b ->> 2)::float8, (b ->> 3)::float8, (b ->> 4)::float8
        FROM {schema}.checkpoints c JOIN {schema}.previews p USING (mill, revision),
             json_array_elements(p.rollups::json -> of_drive) AS rollup,
             json_extract_path(rollup, 'buckets', of_series) AS b
        WHERE c.mill = of_mill AND b IS NOT NULL;
    END IF;
END $$
"""
TRENDS = import_module("storage.migrations.versions.0003_views").VIEWS["trends"]
# The planner drops each part whose series or resolution is not asked for.
TRENDS += "".join(
    f"""
    UNION ALL SELECT 1, d.mill, d.drive, '{name}'::text, r.time, {count}::bigint, {lowest}::float8, {highest}::float8,
                     {count} * {mean}::float8, {count} * {rms}::float8 ^ 2
    FROM drive_second r JOIN drives d ON d.id = r.drive_id WHERE {mean} IS NOT NULL"""
    for name, (count, mean, lowest, highest, rms) in _SECONDS.items()
)
TRENDS += """
    UNION ALL SELECT 1, d.mill, d.drive, s.name, r.at, r.count, r.min, r.max, r.sum, r.squares
    FROM series s JOIN drives d ON d.id = s.drive_id, views.previewed(d.mill, d.drive, s.name) r"""


def upgrade() -> None:
    connection = op.get_bind()
    on_postgresql = connection.dialect.name == "postgresql"
    op.create_table(
        "drive_second",
        sa.Column("time", sa.DateTime(timezone=True) if on_postgresql else sa.Double, nullable=False),
        sa.Column("drive_id", sa.Integer, nullable=False),
        *(
            sa.Column(f"{name}_{figure}", sa.Integer if figure == "count" else sa.REAL)
            for name in CHANNELS
            for figure in ("count", "mean", "min", "max", "rms")
        ),
        *(sa.Column(name, sa.REAL) for name in FIGURES),
    )
    op.create_index("drive_second_by_drive", "drive_second", ["drive_id", "time"])
    op.create_table(
        "previews",
        sa.Column("mill", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
        sa.Column("rollups", sa.Text, nullable=False),
        sa.Column("tallies", sa.LargeBinary, nullable=False),
        prefixes=["UNLOGGED"] * on_postgresql,
    )
    if on_postgresql:
        schema = connection.exec_driver_sql("SELECT quote_ident(current_schema())").scalar_one()
        for column in ("state", "rollups", "tallies"):
            op.execute(f"ALTER TABLE previews ALTER COLUMN {column} SET STORAGE EXTERNAL")
        # Pages that are given back would be written again as the table grows.
        op.execute("ALTER TABLE previews SET (vacuum_truncate = false, toast.vacuum_truncate = false)")
        connection.exec_driver_sql(PREVIEWED.format(schema=schema))
        connection.exec_driver_sql(f"CREATE OR REPLACE VIEW views.trends AS {TRENDS}")
