"""What the first release stored must open whole, for ever. The files in format_1 are never made again."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from ingest.messages import Samples
from ingest.payloads import decode
from ingest.spool import Spool
from storage.database import Database
from storage.migrate import migrate
from tests.rainflow_twin import count, miner, reference_cycle
from tests.reference import T0
from tests.rig import RATED_KNM, RATED_RPM, Rig, cut
from tests.untidy import Signals

FOLDER = Path(__file__).parent / "format_1"
# The database holds the first 12 s of this simulated start, and the spool the next 2 s.
TIME_S = np.arange(60_000) / 1000
SPEED_RPM = np.interp(TIME_S, [5, 25], [0, RATED_RPM])
CHANNELS = {
    "pinion_torque": RATED_KNM * np.interp(TIME_S, [5, 5.025, 5.5, 25, 25.025, 25.5], [0, 2.33, 1, 1, 1.97, 1]),
    "pinion_bending": 30 * np.sin(2 * np.pi * np.cumsum(SPEED_RPM) / 60_000),
    "pinion_speed": SPEED_RPM,
}
BLOCKS = cut(Samples(T0, 1000.0, CHANNELS, "simulated", 0, True), 1000)


def test_a_database_and_a_spool_of_format_1_carry_on_in_the_middle_of_a_start(tmp_path):
    for name in ("millward.db", "spool"):
        (tmp_path / name).write_bytes(gzip.decompress((FOLDER / f"{name}.gz").read_bytes()))
    migrate(database := Database(f"sqlite:///{tmp_path / 'millward.db'}"))
    rig = Rig(database)
    assert (rig.drive("damage")["samples"], [alarm["rule"] for alarm in rig.alarms()]) == (12_000, ["peak_torque"])

    spool = Spool(tmp_path / "spool")
    spooled = [decode(topic.rpartition("/")[2], payload) for topic, payload in spool.oldest(10)]
    spool.close()
    damage = rig.send(spooled + BLOCKS[14:]).drive("damage")
    assert (damage["samples"], damage["gaps"], len(damage["ledgers"])) == (60_000, [], 1)
    assert damage["damage"] == pytest.approx(miner(CHANNELS["pinion_bending"], reference_cycle, 0.5), rel=1e-6)
    assert sum(cell["count"] for cell in rig.drive("rainflow")["matrix"]) == len(
        count(CHANNELS["pinion_bending"], 0.5)[0]
    )
    assert sum(point["count"] for point in rig.drive("trends", series="pinion_speed")["items"][0]["points"]) == 60_000
    (start,) = rig.items("mills/sag1/starts")
    peaks = [start["drives"]["a"][f"{peak}_peak_pct"] for peak in ("switch_on", "short_circuit")]
    assert peaks == pytest.approx([233, 197], rel=0.01)


def test_a_flat_line_of_format_1_stands_until_its_gauge_works_and_frees_the_alarm_that_it_suppressed(tmp_path):
    """The database holds 30 s of a simulated bending range of 60 MPa, and then 20 s of exactly 0."""
    (tmp_path / "millward.db").write_bytes(gzip.decompress((FOLDER / "flat_line.db.gz").read_bytes()))
    migrate(database := Database(f"sqlite:///{tmp_path / 'millward.db'}"))
    rig = Rig(database)

    def states():
        return {alarm["rule"]: (alarm["state"], alarm["active"]) for alarm in rig.alarms()}

    assert states() == {"bending_range": ("suppressed", True), "sensor_fault": ("unacknowledged", True)}
    assert rig.get("mills/sag1")["drives"]["a"]["health"]["pinion_bending"] == "dead"
    signals = Signals(60, bending_mpa=60)
    blocks = signals.fail("pinion_bending", signals.noise(0.05), -1, 30).blocks(T0 + 50)
    rig.send(blocks[:6])
    assert states()["sensor_fault"] == ("unacknowledged", True)
    rig.send(blocks[6:])
    assert states() == {"bending_range": ("unacknowledged", True), "sensor_fault": ("returned", False)}
