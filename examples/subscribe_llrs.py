"""Print the LLRs of a running link: python examples/subscribe_llrs.py [ADDRESS]"""

import json
import sys

import numpy as np
import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5605")
socket.subscribe(b"llrs ")
while True:
    line, raw = socket.recv().split(b"\n", 1)
    header, llrs = json.loads(line.removeprefix(b"llrs ")), np.frombuffer(raw, "<f4")
    print(header["frame"], f"{np.abs(llrs).mean():.2f}", np.packbits(llrs < 0).tobytes().hex())
