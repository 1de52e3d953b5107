"""Entropies by compression and by Born sampling, against exact contraction and free fermions."""

import math
import tempfile
from functools import partial
from pathlib import Path

import cotengra
import numpy as np
import quimb.tensor as qtn

import kron_trace as kt
from benchmarks import free_fermions
from benchmarks.harness import Figure, peak_gigabytes, race, random_chain, real_input

INTERVAL, TWO = range(16, 48), [*range(12, 28), *range(36, 52)]
PURITY, VON_NEUMANN = 0.398820239, 1.528950  # of INTERVAL, by exact contraction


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


def holds(estimate, truth):
    return estimate.converged and estimate.interval[0] <= truth <= estimate.interval[1]


def is_proven(estimate):
    return estimate.converged and any("proven" in note for note in estimate.notes)


def purity_figures(state):
    """Each tolerance is the interval's half-width."""
    exact, results = exact_purity(state), {}
    calls = {
        "quimb": exact,
        "auto": partial(kt.moment, state, 2, INTERVAL, rtol=0.01, seed=0),
        "born": partial(kt.moment, state, 2, INTERVAL, method="born", rtol=0.01, seed=0),
    }

    def keep(name):
        results[name] = calls[name]()

    times = race({name: partial(keep, name) for name in calls}, 3)
    assert math.isclose(results["quimb"], PURITY, rel_tol=1e-6)
    auto, born = (times["quimb"] / times[name] for name in ("auto", "born"))
    yield Figure(
        "Purity of sites 16–47 to 1%, against quimb's exact contraction",
        f"{auto:.0f}× ({times['auto']:.3f} s against {times['quimb']:.1f} s)",
        "200×",
        auto >= 200 and holds(results["auto"], PURITY),
    )
    yield Figure("The same by Born sampling", f"{born:.0f}× ({times['born']:.2f} s)")


def entropy_figures(state):
    jobs = [
        ("Von Neumann entropy of 16–47 to 0.1%, proven", kt.renyi_entropy, 1, INTERVAL, 0.001, 1),
        ("Order 3 of 12–27 with 36–51 to 1%", kt.moment, 3, TWO, 0.01, 3),
        ("Von Neumann entropy of those two to 1%, proven", kt.renyi_entropy, 1, TWO, 0.01, 15),
    ]
    for name, function, order, sites, rtol, target in jobs:
        call = partial(function, state, order, sites, rtol=rtol, seed=0)
        estimate, seconds = call(), race({name: call}, 3, warm_up=False)[name]
        right = is_proven(estimate) if order == 1 else estimate.converged
        right = right and (sites is not INTERVAL or holds(estimate, VON_NEUMANN))
        yield Figure(
            name, f"{seconds:.2f} s: {estimate}", f"{target} s", right and seconds < target
        )


def long_chain_figure():
    """In a fresh process, for its peak memory. The state is the XX chain's."""
    with tempfile.TemporaryDirectory() as folder:
        cores, result, clock = (str(Path(folder) / name) for name in ("a.npz", "b.json", "c.txt"))
        np.savez(cores, *free_fermions.xx_ground_state(128, 256))
        peak = peak_gigabytes(
            "import kron_trace as kt, numpy as np; from benchmarks.harness import timed\n"
            f"state = kt.load({cores!r})\n"
            "took, found = timed(lambda: kt.renyi_entropy(state, 1, range(32, 96), rtol=0.001))\n"
            f"found.save({result!r}); np.savetxt({clock!r}, [took])"
        )
        estimate, seconds = kt.load(result), float(np.loadtxt(clock))
    truth = free_fermions.interval_entropy(128, range(32, 96), 1)
    return Figure(
        "Von Neumann entropy of the middle half of 128 sites at bond 256, to 0.1%",
        f"{seconds:.0f} s and {peak:.2f} GB: {estimate}, against {truth:.5f} by free fermions",
        "2 minutes and 2 GB",
        seconds < 120 and peak < 2 and holds(estimate, truth),
    )


def figures():
    if path := real_input("heisenberg_64_mps.npz"):
        state = kt.load(path)
        yield from purity_figures(state)
        yield from entropy_figures(state)
    yield long_chain_figure()

    peak = peak_gigabytes(
        "import kron_trace as kt; from benchmarks.harness import random_chain\n"
        "cores = random_chain(256, 256, 1)\n"
        "kt.moment(kt.MPS(cores), 2, range(64, 192), method='born', queries=2000, seed=0)"
    )
    yield Figure(
        "Born sampling's peak memory, 256 complex sites at bond 256",
        f"{peak:.2f} GB",
        "under 2 GB",
        peak < 2,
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
        "Its time for each sample, as a power of the bond from 64 to 256",
        f"{power:.2f} (set-up at bond 256: {large_setup:.1f} s)",
        "2",
        power < 2.2,
    )
