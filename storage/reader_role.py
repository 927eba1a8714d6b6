"""Sets up the PostgreSQL role for dashboards, which can read the views and nothing else."""

from typing import Any

import sqlalchemy as sa

ROLE = "millward_reader"


def grant_reader(connection: sa.Connection, password: str) -> None:
    from psycopg import sql

    driver: Any = connection.connection.driver_connection
    # Hashed here, so that the server's log never holds the password.
    verifier = driver.pgconn.encrypt_password(password.encode(), ROLE.encode(), b"scram-sha-256").decode()
    exists = connection.exec_driver_sql(f"SELECT 1 FROM pg_roles WHERE rolname = '{ROLE}'").scalar()
    for statement in (
        f"{'ALTER' if exists else 'CREATE'} ROLE {ROLE} LOGIN PASSWORD {sql.Literal(verifier).as_string(driver)}",
        f"ALTER ROLE {ROLE} SET default_transaction_read_only = on",
        f"ALTER ROLE {ROLE} SET statement_timeout = '30s'",
        f"ALTER ROLE {ROLE} SET jit = off",
        f"GRANT USAGE ON SCHEMA views TO {ROLE}",
        f"GRANT SELECT ON ALL TABLES IN SCHEMA views TO {ROLE}",
    ):
        connection.exec_driver_sql(statement)
