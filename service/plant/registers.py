"""The Modbus register map: gives each mill its addresses, and packs its tags into registers."""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sqlalchemy as sa

from drivetrain.description import Mill
from service.plant.tags import DRIVE_OFFSETS, DRIVE_TAGS, MILL_REGISTERS, MILL_TAGS, WIDTHS, MillTags, Tag, Value
from storage.database import Lock, hold, upsert
from storage.schema import register_slots

MILLS_A_UNIT = 600
LARGEST_FLOAT = 3.4e38


@dataclass(frozen=True)
class Slot:
    """A mill's place in the Modbus map.

    `drives` holds the key of the drive at each of the two places, or an empty one.
    """

    number: int
    drives: list[str]

    @property
    def unit(self) -> int:
        return 1 + self.number // MILLS_A_UNIT

    @property
    def address(self) -> int:
        return self.number % MILLS_A_UNIT * MILL_REGISTERS

    def layout(self) -> Iterator[tuple[str | None, Tag, int]]:
        """Drive, tag, and offset within the mill's block."""
        yield from ((None, tag, tag.offset) for tag in MILL_TAGS)
        for drive, offset in zip(self.drives, DRIVE_OFFSETS, strict=True):
            yield from ((drive, tag, offset + tag.offset) for tag in DRIVE_TAGS)


def with_new_mills(known: Mapping[str, Slot], mills: Mapping[str, Mill]) -> dict[str, Slot]:
    """The known slots, and new ones for mills and drives that have none.

    A mill that has left keeps its slot, so a PLC that still reads there never gets another mill's figures.
    """
    slots = dict(known)
    for name, mill in mills.items():
        slot = slots.get(name) or Slot(len(slots), ["", ""])
        drives = list(slot.drives)
        for drive in mill.drives:
            if drive not in drives:
                drives[drives.index("" if "" in drives else next(old for old in drives if old not in mill.drives))] = (
                    drive
                )
        slots[name] = Slot(slot.number, drives)
    return slots


def stored_slots(connection: sa.Connection, mills: Mapping[str, Mill]) -> dict[str, Slot]:
    """Every mill's slot. Those of new mills and drives are stored, so that they never move."""
    hold(connection, Lock.JOURNAL)
    known = {row.mill: Slot(row.slot, row.drives) for row in connection.execute(register_slots.select())}
    slots = with_new_mills(known, mills)
    for name, slot in slots.items():
        if slot != known.get(name):
            insert = upsert(connection, register_slots).values(mill=name, slot=slot.number, drives=slot.drives)
            connection.execute(insert.on_conflict_do_update(index_elements=["mill"], set_={"drives": slot.drives}))
    return slots


def _packed(tag: Tag, value: Value) -> bytes:
    """High word first. Bad quality is NaN, or all bits set; a bool is then false."""
    size = 2 * WIDTHS[tag.kind]
    if tag.kind == "text":
        return str(value or "").encode().ljust(size, b"\0")
    if tag.kind == "float32":
        return struct.pack(">f", math.nan if value is None else max(-LARGEST_FLOAT, min(float(value), LARGEST_FLOAT)))
    if value is None:
        return b"\0\0" if tag.kind == "bool" else b"\xff" * size
    return (tag.codes.index(str(value)) if tag.codes else int(value)).to_bytes(size, "big")


def block_of(slot: Slot, tags: MillTags) -> tuple[int, ...]:
    """All registers of one mill."""
    block = bytearray(2 * MILL_REGISTERS)
    for drive, tag, offset in slot.layout():
        packed = _packed(tag, (tags.values if drive is None else tags.drives.get(drive, {})).get(tag.name))
        block[2 * offset : 2 * offset + len(packed)] = packed
    return struct.unpack(f">{MILL_REGISTERS}H", block)
