"""Loads the compiled kernels, or compiles them the first time, before any message has to wait for that."""

import math

import numpy as np

from drivetrain.description import Mill
from drivetrain.health.sampled.frames import OUTLINE_SIZE, ROWS, Framing, outline
from drivetrain.operation.noise import without_noise
from drivetrain.operation.ticks import follow_turns, new_turn
from ingest.messages import Samples
from ingest.pipeline.mill import MillPipeline


def warm_up(mills: dict[str, Mill]) -> None:
    kinds = {
        (drive.pinion_shaft is None, any(channel.pulses_per_turn for channel in drive.channels.values())): (mill, name)
        for mill in mills.values()
        for name, drive in mill.drives.items()
        if drive.channels
    }
    for mill, drive in kinds.values():
        channels = {name: np.zeros(3000) for name in mill.drives[drive].channels}
        MillPipeline("", mill, in_parts=True).handle(drive, Samples(1e9, 1000.0, channels, "", 0, last=True), math.inf)
    # Only a mill that runs comes to these.
    outline(Framing.of(1000.0, 180.0).new_sums(), 10, np.zeros((2, ROWS, OUTLINE_SIZE)), np.zeros((ROWS, OUTLINE_SIZE)))
    cleaned, _ = without_noise(np.zeros(1000, np.float32), 1000.0, 3.0, 0.0)
    follow_turns(cleaned, 0.003, True, new_turn())
