"""Decides whether a drive is stopped, starting, steady, stopping or barring."""
