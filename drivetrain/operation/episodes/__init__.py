"""Measures each start, stop and barring, and reports on it."""
