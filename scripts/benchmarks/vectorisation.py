"""How much of the arithmetic in the hot loops is SIMD, by the LLVM code for this processor."""

import os
import re
import tempfile

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        # Code that comes from the cache cannot be inspected.
        os.environ["NUMBA_CACHE_DIR"] = empty
        from irs_lab.simulation import simulate
        from irs_link import LinkConfig
        from receiver.sync import demodulate
        from receiver.tracking import soft_track_2x2

        simulate(LinkConfig.load(None, {"waveform.samples_per_symbol": 4}), 2)
        for kernel in (soft_track_2x2._expect, soft_track_2x2._decide, demodulate.filter_at):
            code = "".join(kernel.inspect_llvm().values())
            lanes = [int(n) for n in re.findall(r"= f(?:mul|add|sub)[\w ]* <(\d+) x float>", code)]
            print(f"{kernel.__name__}: {lanes.count(max(lanes))} operations on {max(lanes)} floats")
