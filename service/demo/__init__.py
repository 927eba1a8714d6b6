"""The service on simulated mills, with nothing to set up."""
