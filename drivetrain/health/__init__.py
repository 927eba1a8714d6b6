"""Decides whether each channel can be believed. `monitor` owns that decision, and everything else obeys it."""
