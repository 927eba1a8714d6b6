"""Decides whether a drive is stopped, starting, steady, stopping or barring.

`machine` makes the changes. The limits and the decisions are in `idle` (unknown, stopped, barring), `run` (starting,
steady, stopping) `onset` (what a new load turns out to be) and `sag` (where a stop began). All limits are chosen.
A duration such as 0.45 s or 0.95 s lies half a tick under the round figure, so that rounding cannot cost a tick.
"""
