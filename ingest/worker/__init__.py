"""The ingest worker: receives each mill's messages, runs its pipeline, commits and acknowledges."""
