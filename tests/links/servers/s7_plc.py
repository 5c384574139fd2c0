"""An S7 PLC on Snap7's C server, which python-snap7 2 wraps. Its arguments are a port, and DB1 in hexadecimal."""

import ctypes
import sys

import snap7

data = bytes.fromhex(sys.argv[2])
block, markers = (ctypes.c_uint8 * len(data))(*data), (ctypes.c_uint8 * 2)(0xFF, 0xFB)
server = snap7.server.Server(log=False)
server.register_area(snap7.SrvArea.DB, 1, block)
server.register_area(snap7.SrvArea.MK, 0, markers)
server.start_to("127.0.0.1", int(sys.argv[1]))
print("ready /", flush=True)
sys.stdin.read()
