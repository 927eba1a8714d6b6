"""Removes radio errors. `despiker` is the stage, `edges` finds what to look at, and `verdict` says what it is."""
