"""Mills whose sensors have failed, for the tests of all that shows them."""

from dataclasses import replace

from drivetrain.description import Mill
from drivetrain.simulation import Run, drawn_blocks, healthy
from drivetrain.simulation.failures import SensorFailure, with_failure
from ingest.playback import simulated_messages
from tests.other_mills import CHARGE
from tests.reference import mill_table

RUN_S, FAILS_AFTER_S = 240, 60
CLIPS_AT_MPA = 35.0
FAILURES = {
    "blind": {"pinion_bending": "held", "pinion_temp_de": "nulls", "feed_trunnion_temp_outer": "nulls"},
    "dark": dict.fromkeys(("pinion_bending", "pinion_torque", "motor_torque", "pinion_speed"), "nulls"),
    "clipped": {},
}


def failed_table(kind, **keys):
    table = mill_table(name=kind.capitalize(), charge=CHARGE, **keys)
    if kind == "clipped":
        table["drives"]["a"]["channels"]["pinion_bending"]["range"] = [-CLIPS_AT_MPA, CLIPS_AT_MPA]
    return table


def failed_messages(kind, table, start):
    """A misaligned mill runs, and the sensors of drive a fail. A clipped gauge is so from the first."""
    mill, sick = Mill.model_validate(table), replace(healthy("lrs"), bending_range_mpa=100.0)
    blocks = drawn_blocks(mill, [Run(RUN_S, sick, start=False, stop=False)], start_time=start, block_s=5)
    for channel, failure in FAILURES[kind].items():
        blocks = with_failure(mill, blocks, SensorFailure(channel, failure, start + FAILS_AFTER_S))
    if kind == "clipped":
        blocks = map(_clipped, blocks)
    return simulated_messages(mill, blocks, kind)


def _clipped(block):
    bending = block.channels["pinion_bending"].clip(-CLIPS_AT_MPA, CLIPS_AT_MPA)
    return replace(block, channels=block.channels | {"pinion_bending": bending})
