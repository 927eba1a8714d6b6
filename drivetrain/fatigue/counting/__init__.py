"""Rainflow counting of the samples as they arrive, into damage and range-mean matrices."""
