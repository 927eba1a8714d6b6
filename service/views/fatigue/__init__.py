"""Damage and life of a drive's shaft, gears and bearings."""
