"""Schema, migrations, writes and queries."""
