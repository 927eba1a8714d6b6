"""Reading a logger's file as evenly spaced samples in the configured units."""

from ingest.recordings.recording import Recording, open_recording
from ingest.recordings.source import ReadOptions
from ingest.recordings.timing import Stretch

__all__ = ["ReadOptions", "Recording", "Stretch", "open_recording"]
