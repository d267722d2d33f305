"""A well-behaved Modbus TCP server that others wrote."""

import asyncio
from contextlib import contextmanager
from threading import Thread

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


@contextmanager
def pymodbus_server(registers, bits=(False,)):
    """Yields its port. Every unit has `registers` in both register tables and `bits` in both bit tables."""

    async def listen():
        flags = [[SimData(0, values=list(bits), datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, values=list(registers), datatype=DataType.REGISTERS)] for _ in range(2)]
        server = ModbusTcpServer(SimDevice(0, (*flags, *words)), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
