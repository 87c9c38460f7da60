"""The baseline for polling: stock pymodbus and asyncua, one request per meter and one bare Double per register.

Usage: modbus_relay.py PORT REGISTERS PERIOD METER_PORT...
"""

import asyncio
import logging
import sys
import time

from asyncua import Server, ua
from pymodbus.client import AsyncModbusTcpClient


async def relay(meter_port, nodes, period):
    async with AsyncModbusTcpClient("127.0.0.1", port=meter_port) as meter:
        while True:
            began = time.monotonic()
            block = await meter.read_holding_registers(0, count=len(nodes))
            for node, tenths in zip(nodes, block.registers, strict=True):
                await node.write_value(tenths / 10)
            await asyncio.sleep(period - (time.monotonic() - began))


async def main(port, registers, period, meter_ports):
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace("urn:relay")
    nodes = {}
    for number, meter_port in enumerate(meter_ports):
        meter = await server.nodes.objects.add_object(index, f"m{number}")
        nodes[meter_port] = [await meter.add_variable(index, f"V{each}", 0.0) for each in range(registers)]
    async with server:
        await asyncio.gather(*(relay(meter_port, each, period) for meter_port, each in nodes.items()))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    asyncio.run(main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), map(int, sys.argv[4:])))
