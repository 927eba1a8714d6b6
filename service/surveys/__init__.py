"""Analyses recordings that people upload, apart from the service and its ledgers."""
