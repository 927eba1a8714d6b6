"""The database: its schema, migrations, writes and queries."""
