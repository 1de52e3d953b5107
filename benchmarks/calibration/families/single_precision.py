"""Wide MPOs, sampled in single precision where that is safe, and built to make it unsafe."""

from functools import partial, reduce

import numpy as np

import kron_trace as kt
from benchmarks.calibration.draws import between, gaussian, pick
from benchmarks.calibration.trials import Trial, family


def _near_identity(rng, sites, spread):
    """The identity plus a random MPO, with one core repeated so that its rounding adds up."""
    bond = between(rng, 8, 12)
    core = (
        spread / (sites * bond) ** 0.5 * gaussian(rng, (bond, 2, 2, bond), pick(rng, False, True))
    )
    core[0, :, :, 0] += between(rng, 0.9, 1.1) * np.eye(2)
    return [core[:1], *[core] * (sites - 2), core[..., :1]]


def _trace(cores):
    return reduce(np.matmul, [np.trace(core, axis1=1, axis2=2) for core in cores])[0, 0]


def _mixed_gauge(rng, cores, condition):
    """The same operator, with bond states that cancel by about this factor."""
    bond = cores[0].shape[-1]
    left, right = (np.linalg.qr(gaussian(rng, (bond, bond), False))[0] for _ in range(2))
    gauge = left * np.geomspace(1, condition, bond) @ right
    return [cores[0] @ gauge, np.tensordot(np.linalg.inv(gauge), cores[1], 1), *cores[2:]]


def _scaled_gauge(rng, cores, decades):
    """The same operator, with bond states whose sizes drift apart and together again."""
    sizes = 10.0 ** rng.uniform(-decades, 0, cores[0].shape[-1])
    powers = np.sin(np.linspace(0, np.pi, len(cores) + 1)).round(9)
    return [
        core / sizes[: len(core), None, None, None] ** left * sizes[: core.shape[-1]] ** right
        for core, left, right in zip(cores, powers, powers[1:])
    ]


def _with_a_void(rng, cores):
    """Plus and minus a large product of projectors, which only rare probes meet."""
    vectors = gaussian(rng, (len(cores), 2), False) if pick(rng, False, True) else np.ones((1, 2))
    projectors = [2 * np.outer(v, v)[None, ..., None] / (v @ v) for v in vectors]
    void = [projectors[site % len(projectors)] for site in range(len(cores))]
    size = 10 ** rng.uniform(0, 7)
    first, second = kt.MPO([size * void[0], *void[1:]]), kt.MPO([*void[:-1], size * void[-1]])
    return kt.MPO(kt.MPO(cores) + first - second).cores


@family(cases=80)
def single_precision(rng):
    """The samples' scatter runs from far above single precision's rounding to far below it."""
    sites, spread = between(rng, 6, 40), 10 ** rng.uniform(-7, 0.3)
    cores = _near_identity(rng, sites, spread)
    kind, truth = (
        pick(rng, "plain", "plain", "mixed", "scaled", "difference", "void"),
        _trace(cores),
    )
    if kind == "mixed":
        cores = _mixed_gauge(rng, cores, 10 ** rng.uniform(0, 3))
    if kind == "scaled":
        cores = _scaled_gauge(rng, cores, between(rng, 5, 80))
    if kind == "void":
        cores = _with_a_void(rng, cores)
    operator = kt.MPO(cores)
    if kind == "difference":
        other = [cores[0] * (1 + 10 ** rng.uniform(-3, 0) * rng.random((2, 2, 1))), *cores[1:]]
        operator, truth = operator - kt.MPO(other), truth - _trace(other)
    probes = pick(rng, "complex-sphere", "real-sphere", "complex-rademacher", "aligned")
    options = {"probes": probes, "queries": between(rng, 300, 4000)}
    run = partial(kt.trace, operator, **options)
    if pick(rng, False, False, True):
        run = partial(_merged, run)
    return Trial(f"{kind}, {sites} sites, spread {spread:.1g}, {options}", run, truth)


def _merged(run, seed, confidence):
    return kt.merge([run(seed=seed + i, confidence=confidence) for i in range(3)])
