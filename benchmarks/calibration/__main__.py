"""Score the families of random cases, at 95% and at 99.9%."""

import argparse
import warnings

import kron_trace as kt
from benchmarks.calibration import trials

if __name__ == "__main__":
    known = trials.families()
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument(
        "--seeds",
        choices=trials.SEED_SETS,
        default="tuning",
        help="'fresh' is held out: run it once, when the methods are settled",
    )
    parser.add_argument("--share", type=float, default=1.0, help="of each family's cases to run")
    parser.add_argument("--misses", action="store_true", help="list the runs that miss at 99.9%%")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no family is called {unknown.pop()}")
    warnings.simplefilter("ignore", kt.UnreliableWarning)
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    for name in arguments.names or known:
        scores = known[name].scores(arguments.seeds, arguments.share)
        for score in scores:
            print(score.figure(), flush=True)
        if arguments.misses:
            print(*scores[-1].misses, sep="\n")
