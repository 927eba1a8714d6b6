"""Polls a Modbus TCP device, with the four functions that only read."""

import asyncio
import logging
import math
import struct
from collections.abc import AsyncGenerator, Sequence
from time import monotonic

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from drivetrain.description.source import ModbusDevice, ModbusTag
from ingest.collecting.plc import Reading, SourceError

ANSWER_S = 3.0
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f", "float64": ">d"}
_EXCEPTIONS = {
    1: "the device has no such table",
    2: "the device has no such address. Addresses count from 0, so 40001 is holding register 0",
    4: "the device has failed",
    6: "the device is busy",
    10: "the gateway has no path to this unit_id",
    11: "the device behind the gateway does not answer",
}


def decode(tag: ModbusTag, words: Sequence[int], word_order: str) -> Reading:
    """The reading in the registers, or the one bit, that a device has answered for a tag."""
    if len(words) != tag.registers:
        return Reading(tag, math.nan, problem=f"the device answered {len(words)} registers for {tag.registers}")
    if tag.bit is not None:
        return Reading(tag, float(words[0] >> tag.bit & 1))
    ordered = words if (tag.word_order or word_order) == "big" else words[::-1]
    (number,) = struct.unpack(_FORMATS[tag.type or "uint16"], struct.pack(f">{len(words)}H", *ordered))
    if not math.isfinite(value := number * tag.scale + tag.offset):
        return Reading(tag, math.nan, problem=f"register {tag.address} holds no number; check type and word_order")
    return Reading(tag, value)


async def readings(device: ModbusDevice) -> AsyncGenerator[list[Reading]]:
    """All tags at each poll, until the connection fails."""
    # Each failure is reported once, by the caller.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    client = AsyncModbusTcpClient(device.host, port=device.port, timeout=ANSWER_S, retries=0, reconnect_delay=0)
    try:
        if not await client.connect():
            raise SourceError(f"nothing accepts a connection at {device.host}:{device.port}; check host and port")
        while True:
            began = monotonic()
            yield [await _read(client, device, tag) for tag in device.tags]
            await asyncio.sleep(device.every_s - (monotonic() - began))
    except (ModbusException, OSError):
        raise SourceError(f"it hangs up, or does not answer within {ANSWER_S:.0f} s; check unit_id") from None
    finally:
        client.close()


async def _read(client: AsyncModbusTcpClient, device: ModbusDevice, tag: ModbusTag) -> Reading:
    """Each tag has a request of its own, so that one wrong address spoils no other, and no number is torn."""
    read = {
        "holding": client.read_holding_registers,
        "input": client.read_input_registers,
        "coil": client.read_coils,
        "discrete": client.read_discrete_inputs,
    }[tag.table]
    answer = await read(tag.address, count=tag.registers, device_id=device.unit_id)
    if answer.isError():
        words = _EXCEPTIONS.get(answer.exception_code, f"the device answers with exception {answer.exception_code}")
        return Reading(tag, math.nan, problem=f"{tag.table} {tag.address}: {words}")
    return decode(tag, answer.bits[:1] if tag.is_a_bit_table else answer.registers, device.word_order)
