"""Reads MATLAB .mat files. Each vector is a column, and so is each column of a matrix or a table, also in structs."""

from ingest.recordings.formats.matlab.columns import open_matlab

__all__ = ["open_matlab"]
