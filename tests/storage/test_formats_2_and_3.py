"""Checkpoints of formats 2 and 3 must open whole, for ever. The files in their folders are never made again."""

import gzip
from pathlib import Path

import pytest

from ingest.ledger_edits import Author
from ingest.mill_changes import rename_mill
from storage.database import Database
from storage.migrate import migrate
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import T0, mill_table
from tests.rig import Rig
from tests.storage.test_format_1 import BLOCKS, CHANNELS


@pytest.mark.parametrize("folder", ["format_2", "format_3"])
def test_a_database_of_a_later_format_carries_on_in_the_middle_of_a_start(tmp_path, folder):
    """It holds the first 12 s of the same simulated start as that of format 1."""
    stored = Path(__file__).parent / folder / "millward.db.gz"
    (tmp_path / "millward.db").write_bytes(gzip.decompress(stored.read_bytes()))
    migrate(database := Database(f"sqlite:///{tmp_path / 'millward.db'}"))
    rig = Rig(database)
    assert rig.drive("damage")["samples"] == 12_000
    damage = rig.send(BLOCKS[12:]).drive("damage")
    assert (damage["samples"], damage["gaps"]) == (60_000, [])
    assert [alarm["rule"] for alarm in rig.alarms()] == ["peak_torque", "bending_range"]
    assert damage["damage"] == pytest.approx(miner(CHANNELS["pinion_bending"], reference_cycle, 0.5), rel=1e-6)
    (start,) = rig.items("mills/sag1/starts")
    peaks = [start["drives"]["a"][f"{peak}_peak_pct"] for peak in ("switch_on", "short_circuit")]
    assert peaks == pytest.approx([233, 197], rel=0.01)


def test_a_database_of_format_2_can_lose_its_gauges_and_be_renamed(tmp_path):
    """It does not say which channels were configured, and has the schema 0004."""
    stored = Path(__file__).parent / "format_2" / "millward.db.gz"
    (tmp_path / "millward.db").write_bytes(gzip.decompress(stored.read_bytes()))
    migrate(database := Database(f"sqlite:///{tmp_path / 'millward.db'}"))
    rig = Rig(database, mill_table(channels=["pinion_temp_de", "pinion_temp_nde"], trunnions={})).send([])
    assert rig.timeline("peak_torque") == [("raised", "warning"), ("retired", "warning")]
    rename_mill(database, "sag1", "primary", Author("Ann", "", T0))
    rig.settings.mills["primary"] = rig.settings.mills.pop("sag1")
    assert rig.get("mills/primary/drives/a/damage")["samples"] == 12_000
