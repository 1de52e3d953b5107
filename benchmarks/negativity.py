"""An extensive entropy and the logarithmic negativity, by compression under `method="auto"`."""

import math

import kron_trace as kt
from benchmarks.free_fermions import xx_ground_state
from benchmarks.harness import Figure, race, real_input

EVERY_SECOND_SITE = 15.980237122  # S2, by exact contraction


def central_charge(lengths, rtol):
    """From the XX chain's two middle quarters, whose negativity is `c / 4 log(length)` + const."""
    first, second = (
        kt.log_negativity(
            kt.MPS(xx_ground_state(n, 32)),
            range(n // 4, n // 2),
            range(n // 2, 3 * n // 4),
            rtol=rtol,
        ).value
        for n in lengths
    )
    return 4 * (second - first) / math.log(lengths[1] / lengths[0])


def _measured(call, rounds):
    found = []
    seconds = race({"call": lambda: found.append(call())}, rounds)["call"]
    low, high = found[-1].interval
    return seconds, found[-1], f"{seconds:.1f} s: [{low:.4f}, {high:.4f}]"


def heisenberg(state):
    seconds, entropy, text = _measured(
        lambda: kt.renyi_entropy(state, 2, range(0, 64, 2), atol=0.01, seed=0), 3
    )
    holds = entropy.converged and entropy.interval[0] <= EVERY_SECOND_SITE <= entropy.interval[1]
    yield Figure("S₂ of every second site to 0.01", text, "under 2 s", seconds < 2 and holds)
    seconds, negativity, text = _measured(
        lambda: kt.log_negativity(state, range(16, 32), range(32, 48), rtol=0.03), 1
    )
    met = seconds < 15 and negativity.converged and negativity.reliable
    yield Figure("Log negativity of 16–31 against 32–47 to 3%", text, "under 15 s", met)


def figures():
    if path := real_input("heisenberg_64_mps.npz"):
        yield from heisenberg(kt.load(path))
    charge = central_charge((24, 32), rtol=0.002)
    yield Figure(
        "Central charge from the XX chain's negativity, at 24 and 32 sites",
        f"{charge:.3f}",
        "1 ± 0.05",
        abs(charge - 1) < 0.05,
    )
