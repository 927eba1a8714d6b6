"""From what a sensor sends to loads that can be trusted."""
