"""A cam-and-roller stage: its profile, the blends that smooth it, and its contact."""
