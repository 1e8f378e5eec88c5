"""What must hold for every link, from −10 dB to no noise.

The loop is closed, so one draw is chaotic: another SNR gives other phases, and other fades. A check
that trips on the first draw of the channel is therefore judged on that draw and five more together.
"""

import math
from collections import Counter
from functools import cache
from itertools import combinations

from irs_link import LinkConfig
from tests.envelope.measure import measure

SNRS = (-10, 0, 10, 20, 30, 45, math.inf)
DRAWS = 6


def more_snr_is_no_worse(config, low, high):
    if config.coded:
        before, after = (each["goodput"] / each["runs"] for each in (low, high))
        return after < 0.9 * before - 0.02 and f"goodput falls from {before:.3g} to {after:.3g}"
    before, after = (each["ber"] / each["runs"] for each in (low, high))
    return after > 1.5 * before + 1e-3 and f"BER rises from {before:.2g} to {after:.2g}"


def time_does_not_jump(config, low, high):
    """Per decoded block, since a link that is not found has nothing to decode."""
    if min(low["blocks"], high["blocks"]) < 0.5 * low["frames"] * config.blocks:
        return False
    less, more = sorted(each["seconds"] / each["blocks"] for each in (low, high))
    return more > 4 * less and f"the time differs {more / less:.1f}-fold"


def beats_the_pilots(config, total):
    ours, plain = total["errors"], total["plain_errors"]
    loses = ours > 1.1 * plain + 4 * plain**0.5 + 1e-4 * total["bits"] + 5
    return loses and f"{ours} errors, where pilots alone leave {plain}"


def stays_under_capacity(config, total):
    good, most = total["goodput"], total["capacity"]
    return config.coded and good > most and f"goodput is {good / most:.2f} of capacity"


def llrs_are_calibrated(config, total):
    """Errors come in clusters, so a few more than predicted say nothing."""
    counted, predicted = total["errors"], total["predicted"]
    slack = 20 + 1e-3 * total["bits"]
    is_off = counted > 2 * predicted + slack or predicted > 2 * counted + slack
    return is_off and f"{counted} errors, where the LLRs predict {predicted:.0f}"


def a_healthy_link_is_left_alone(config, total):
    """One with bursts or echoes has a cause to name, and one with errors a reason to."""
    keys = config.channel
    if keys.burst_db is not None or total["lost"] or total["failed_words"] > 0.1 * total["words"]:
        return False
    if not config.coded and total["errors"] > 1e-3 * total["bits"]:
        return False
    has_echoes = keys.model == "room" and config.shaped
    true = {"finding delay_spread", "finding short_prefix"} if has_echoes else set()
    raised = [name for name in total if name.startswith("finding") and name not in true]
    return ", ".join(raised + ["a training is refused"] * bool(total["refused"]))


OF_ONE_SNR = (
    beats_the_pilots,
    stays_under_capacity,
    llrs_are_calibrated,
    a_healthy_link_is_left_alone,
)
OF_TWO_SNRS = (more_snr_is_no_worse,)
TIMED = (time_does_not_jump,)


def judge(keys, first_seed=0, snrs=SNRS, timed=False):
    """The first draw's totals by SNR, the names of the checks that it trips, and the breaches."""
    config = LinkConfig.load(None, keys)
    run = cache(lambda snr, draw: measure(keys, snr, [first_seed, draw]))

    def pooled(snr, draws):
        total = Counter()
        for draw in range(draws):
            total.update(run(snr, draw))
        return total

    if timed:  # loads or compiles the kernels
        measure(keys, 30, 0)
    cases = [(check, (snr,)) for check in OF_ONE_SNR for snr in snrs]
    cases += [(c, pair) for c in OF_TWO_SNRS + TIMED * timed for pair in combinations(snrs, 2)]
    tripped, breaches = set(), {}
    for check, where in cases:
        name = check.__name__
        if name not in breaches and check(config, *(pooled(snr, 1) for snr in where)):
            tripped.add(name)
            if fault := check(config, *(pooled(snr, DRAWS) for snr in where)):
                breaches[name] = f"at {' and '.join(map(str, where))} dB: {fault}"
    return {snr: run(snr, 0) for snr in snrs}, tripped, breaches
