"""Alarm rules, their life cycle and their delivery."""
