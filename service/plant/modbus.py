"""A read-only Modbus TCP server for the tags."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
)
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from service.plant.registers import MILLS_A_UNIT, Slot, block_of
from service.plant.settings import Modbus
from service.plant.tag_cache import TagCache
from service.plant.tags import MILL_REGISTERS, unknown_tags

READS = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
# Many clients put these in place of a unit, since TCP has the address already.
ANY_UNIT = (0, 255)
# In one read, by the Modbus specification.
MOST_REGISTERS = 125


class _AnsweredRequest(ReadHoldingRegistersRequest):
    """A request that carries its ready answer.

    It takes the place of every request, so that none reaches pymodbus's own handlers, some of which write.
    """

    def __init__(self, request: ModbusPDU, response: ModbusPDU) -> None:
        super().__init__(request.dev_id, request.transaction_id)
        self.function_code, self._response = request.function_code, response

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        return self._response


def _answer(cache: TagCache, mills: Mapping[int, tuple[str, Slot]], request: ModbusPDU) -> ModbusPDU:
    """The response to a request. Registers are made as they are asked for, so they cannot outlive their tags."""
    if request.function_code not in READS:
        return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_FUNCTION)
    if not 1 <= request.count <= MOST_REGISTERS:
        return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_VALUE)
    page = 0 if request.dev_id in ANY_UNIT else request.dev_id - 1
    first, skipped = divmod(request.address, MILL_REGISTERS)
    registers: list[int] = []
    for place in range(first, (request.address + request.count - 1) // MILL_REGISTERS + 1):
        if place >= MILLS_A_UNIT or page * MILLS_A_UNIT + place not in mills:
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_ADDRESS)
        name, slot = mills[page * MILLS_A_UNIT + place]
        registers += block_of(slot, cache.tags(name) if name in cache.settings.mills else unknown_tags(name, [], 0.0))
    return READS[request.function_code](registers=registers[skipped : skipped + request.count])


async def serve_modbus(
    modbus: Modbus, cache: TagCache, slots: Mapping[str, Slot], listening: Callable[[], None]
) -> None:
    """Serve until cancelled. Raises OSError if it cannot listen."""
    # pymodbus would only log the cause.
    socket.create_server(
        (modbus.host, modbus.port), family=socket.AF_INET6 if ":" in modbus.host else socket.AF_INET
    ).close()
    mills = {slot.number: (name, slot) for name, slot in slots.items()}
    server = ModbusTcpServer(
        SimDevice(0, SimData(0)),
        address=(modbus.host, modbus.port),
        trace_pdu=lambda sending, pdu: pdu if sending else _AnsweredRequest(pdu, _answer(cache, mills, pdu)),
    )
    try:
        await server.serve_forever(background=True)
        listening()
        await asyncio.Event().wait()
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
