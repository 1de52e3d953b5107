"""What the exact variance costs, and what MPS probes gain."""

import math

import kron_trace as kt
from benchmarks.harness import Figure, race, random_chain, timed


def figures():
    cores = random_chain(1000, 32, 2)
    mpo = kt.MPO(cores)
    fresh = [kt.MPO(cores) for _ in range(6)]  # an operator remembers its variance
    times = race(
        {
            "variance": lambda: kt.variance(fresh.pop(), "complex-sphere", log=True),
            "queries": lambda: kt.trace(mpo, probes="complex-sphere", queries=100, seed=0),
        }
    )
    ratio = times["variance"] / times["queries"]
    name = "Exact variance of a 1,000-site MPO of bond 32, over 100 queries on it"
    yield Figure(name, f"{ratio:.1f}× ({times['variance']:.2f} s)", "at most 5×", ratio <= 5)

    def sampled():
        rho = kt.gibbs(kt.models.ising(100), 1)
        queries = math.ceil(kt.variance(rho, kt.MPSProbes(16), relative=True) / 0.019**2)
        return rho, kt.trace(rho, probes=kt.MPSProbes(16), queries=queries, seed=0)

    seconds, (rho, estimate) = timed(sampled)
    sphere, mps = (
        kt.variance(rho, probes, relative=True) for probes in ("complex-sphere", "mps-16")
    )
    name = "exp(−H), 100-site Ising chain"
    yield Figure(
        f"{name}: relative variance, complex sphere",
        f"{sphere:.2g}",
        "about 2e6",
        1e6 < sphere < 4e6,
    )
    yield Figure(f"{name}: relative variance, MPS bond 16", f"{mps:.2f}", "below 0.5", mps < 0.5)
    off = abs(math.expm1(estimate.log_abs - kt.models.ising_log_z(100, 1)))
    yield Figure(
        f"{name}: built and sampled",
        f"{seconds:.1f} s, standard error {estimate.relative_error:.1%}, off by {off:.1%}",
        "2% in under 60 s",
        seconds < 60 and estimate.relative_error <= 0.02 and off < 3 * estimate.relative_error,
    )

    plan = kt.plan(rho, 0.1)["mps-16"]
    seconds, _ = timed(lambda: kt.trace(rho, probes="mps-16", queries=plan.queries, seed=0))
    yield Figure(f"{name}: the plan's time over the true one", f"{plan.seconds / seconds:.2f}×")
