"""Reading a whole recording at once."""

import json

import numpy as np
from typer.testing import CliRunner

from drivetrain.description import Drive
from ingest.playback import messages_of, recorded_blocks
from ingest.recordings import ReadOptions, open_recording
from service.cli import app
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


def sent_values(path, drive, silences_s=None, **options):
    """A history as it goes to the pipeline: the recording, and each message as (seconds after the first, values)."""
    recording = open_recording(path, drive, ReadOptions(**options), silences_s)
    blocks = [block for block, _ in recorded_blocks(recording, 0.0, "", 4000)]
    return recording, [(each.time, each.values) for block in blocks for each in messages_of(recording, block)]


def command(*arguments):
    """Runs a command in this process, which spares its start-up. Bad input is raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def analysis(path, site, *options, mill="m"):
    return json.loads(command("analyze", path, "--config", site, "--mill", mill, "--json", *options).stdout)
