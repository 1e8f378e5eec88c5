"""Holds random links to the checks of tests/envelope, each from −10 dB to no noise.

Usage: scripts/benchmark envelope [FIRST [COUNT]], for the links with those numbers.
Links under 1600 were used to develop the receiver. It exits with 1 if any check is breached.
"""

import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.envelope.checks import OF_ONE_SNR, OF_TWO_SNRS, TIMED, judge
from tests.envelope.links import draw_link


def examine(number):
    try:
        return judge(draw_link(number), number, timed=True)[1:]
    except Exception:
        return {"runs"}, {"runs": traceback.format_exc(limit=-2)}


def main(first=1600, count=200):
    tripped, breached, numbers = Counter(), Counter(), range(first, first + count)
    with ProcessPoolExecutor() as pool:
        for number, (trips, breaches) in zip(numbers, pool.map(examine, numbers), strict=True):
            tripped.update(trips)
            breached.update(breaches.keys())
            for name, fault in breaches.items():
                print(f"link {number}, {name}, {fault}", flush=True)
    print(f"\n| Check, on {count} links | Tripped on the first draw | Breached |")
    for name in ("runs", *(check.__name__ for check in OF_TWO_SNRS + OF_ONE_SNR + TIMED)):
        print(f"| {name.replace('_', ' ')} | {tripped[name]} | {breached[name]} |")
    return bool(breached)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
