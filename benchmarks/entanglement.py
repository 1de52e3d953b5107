"""Born sampling against exact contraction, and its growth with the bond."""

import math
from functools import partial

import cotengra
import numpy as np
import quimb.tensor as qtn

import kron_trace as kt
from benchmarks.harness import Figure, peak_gigabytes, race, random_chain, real_input, timed

INTERVAL, TWO = range(16, 48), [*range(12, 28), *range(36, 52)]
ONE_PERCENT = 0.02  # the half-width of an interval is more than two standard errors


def exact_purity(state):
    """A function that contracts four copies with quimb, along the best of several trees."""
    ket = state.to_quimb()
    copies = []
    for j, (inside, outside) in enumerate(("aa", "ba", "bb", "ab")):
        names = {
            ket.site_ind(i): f"{inside if i in INTERVAL else outside}{i}" for i in range(ket.L)
        }
        copies.append(
            (ket.H if j % 2 else ket).reindex(names | {ix: f"{ix}-{j}" for ix in ket.inner_inds()})
        )
    tn = qtn.TensorNetwork(copies).rank_simplify()
    search = cotengra.HyperOptimizer(
        minimize="combo", max_repeats=32, reconf_opts={}, parallel=False, optlib="random"
    )
    tree = tn.contraction_tree(search)
    return lambda: float(tn.contract(optimize=tree))


def figures():
    if path := real_input("heisenberg_64_mps.npz"):
        state = kt.load(path)
        exact, results = exact_purity(state), []

        def born():
            results.append(
                kt.moment(state, 2, INTERVAL, method="born", rtol=ONE_PERCENT, seed=len(results))
            )

        times = race({"quimb": lambda: results.append(exact()), "born": born}, 3)
        worst = max(estimate.relative_error for estimate in results[1::2])
        assert math.isclose(results[0], 0.398820239, rel_tol=1e-6)
        ratio = times["quimb"] / times["born"]
        yield Figure(
            "Purity of sites 16–47 to 1%, against quimb's exact contraction",
            f"{ratio:.0f}× ({times['born']:.2f} s against {times['quimb']:.1f} s)",
            "20×",
            ratio >= 20 and worst <= 0.01,
        )
        seconds, estimate = timed(lambda: kt.moment(state, 3, TWO, rtol=ONE_PERCENT, seed=0))
        met = seconds < 60 and estimate.relative_error <= 0.01 and estimate.reliable
        yield Figure(
            "Order 3 on two intervals to 1%", f"{seconds:.1f} s: {estimate}", "under 60 s", met
        )

    peak = peak_gigabytes(
        "import kron_trace as kt; from benchmarks.harness import random_chain\n"
        "cores = random_chain(256, 256, 1)\n"
        "kt.moment(kt.MPS(cores), 2, range(64, 192), method='born', queries=2000, seed=0)"
    )
    yield Figure(
        "Peak memory, 256 complex sites at bond 256", f"{peak:.2f} GB", "under 2 GB", peak < 2
    )
    runs = {}
    for bond, queries in ((64, 32_000), (256, 4000)):
        run = partial(
            kt.moment, kt.MPS(random_chain(256, bond, 1)), 2, range(64, 192), method="born", seed=0
        )
        runs[bond, 2], runs[bond, queries] = (partial(run, queries=n) for n in (2, queries))
    setup, small, large_setup, large = race(runs, 3, warm_up=False).values()
    power = np.log((large - large_setup) / 4000 / ((small - setup) / 32_000)) / np.log(4)
    yield Figure(
        "Time for each sample, as a power of the bond from 64 to 256",
        f"{power:.2f} (set-up at bond 256: {large_setup:.1f} s)",
        "2",
        power < 2.2,
    )
