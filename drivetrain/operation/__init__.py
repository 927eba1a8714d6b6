"""What a drive is doing, and the figures of each start, run, stop and barring."""
