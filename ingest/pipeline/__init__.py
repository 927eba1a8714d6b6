"""Messages in, what to store out. Nothing here does I/O or reads a clock, and all state saves to one checkpoint."""
