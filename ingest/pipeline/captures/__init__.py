"""The stages that keep full-rate samples for people to look at."""
