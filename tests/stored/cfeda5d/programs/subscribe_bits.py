"""Print the detected bits of a running link: python examples/subscribe_bits.py [ADDRESS]"""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5605")
socket.subscribe(b"bits ")
while True:
    line, packed_bits = socket.recv().split(b"\n", 1)
    header = json.loads(line.removeprefix(b"bits "))
    print(header["frame"], header["snr_db"], packed_bits.hex())
