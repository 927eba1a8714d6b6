"""Tells what a drive is doing, and measures each start, run, stop and barring.

`tracker.Operation` is the way in, `results` is what comes out, and `sampled` joins the stages between them.
"""
