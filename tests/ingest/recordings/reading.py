"""Reading a whole recording at once."""

import numpy as np

from drivetrain.description import Drive
from ingest.recordings import ReadOptions, open_recording
from tests.reference import reference_mill

DRIVE = reference_mill().drives["a"]


def drive_with(**units):
    return Drive.model_validate({"channels": units})


def read(path, drive=DRIVE, **options):
    recording = open_recording(path, drive, ReadOptions(**options))
    stretches = list(recording.stretches())
    values = {name: np.concatenate([part.channels[name] for part in stretches]) for name in recording.channels}
    return recording, values, stretches


def written(folder, text, encoding="utf-8"):
    path = folder / "recording.csv"
    path.write_bytes(text.encode(encoding))
    return path
