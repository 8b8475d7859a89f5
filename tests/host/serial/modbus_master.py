"""Reads registers with pymodbus, one after another for ever, and prints each as mbpoll does.

The first argument is a terminal, or the HOST:PORT of a raw TCP server. The second is the first register.
"""

import itertools
import sys

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.framer.rtu_framer import ModbusRtuFramer

REGISTERS = 1000


def main() -> None:
    place, first = sys.argv[1], int(sys.argv[2])
    if place.startswith("/"):
        client = ModbusSerialClient(place, baudrate=115200, timeout=60)
    else:
        host, port = place.rsplit(":", 1)
        client = ModbusTcpClient(host, int(port), framer=ModbusRtuFramer, timeout=60)
    client.connect()
    for register in itertools.cycle(range(first, first + REGISTERS)):
        value, = client.read_holding_registers(register, 1, slave=1).registers
        print(f"[{register}]: {value}", flush=True)


main()
