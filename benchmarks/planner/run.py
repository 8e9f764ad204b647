"""Compare the planner with the paper's baselines: python -m benchmarks.planner.run [FOLDER...]."""

import argparse
from pathlib import Path

from benchmarks.planner.baselines import METHODS
from benchmarks.planner.cascades import cascades
from benchmarks.planner.comparison import compare
from benchmarks.planner.families import FAMILIES, HARD, PAPER
from benchmarks.planner.fleets import generate, read, with_targets
from benchmarks.planner.rules import against_exact, at_scale
from benchmarks.planner.scale import scale
from benchmarks.planner.simulation import validate
from benchmarks.planner.sweeps import sweep
from tierwise_solver import Options

PARTS = ["table", "sweeps", "scale", "cascades", "rules", "queueing"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folders", nargs="*", type=Path, help="with FAMILY-SEED/fleet.yaml and rates.csv; default: generated fleets"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=["table"])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=PAPER + HARD, help="for the table")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=2, help="for each generated family")
    parser.add_argument("--time-limit", type=float, default=Options().time_limit, metavar="SECONDS")
    parser.add_argument("--best-known", type=Path, metavar="CSV", help="family,seed,best; default: the run's best")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="where the plot of the sweeps goes")
    args = parser.parse_args()

    parts = args.parts
    given = [fleet for folder in args.folders for fleet in read(folder)]
    if args.folders and not given:
        parser.error("no fleet.yaml in those folders")
    if "table" in parts:
        fleets = given or (generate(name, seed) for name in args.families for seed in range(args.seeds))
        compare(fleets, args.methods, args.time_limit, args.best_known)
    if "sweeps" in parts:
        sweep(args.methods, args.seeds, args.time_limit, args.plot)
    if "scale" in parts:
        sizes = [("catalogue", 30), ("indoor", 1000), ("mixed", 100), ("mixed", 1000)]
        fleets = given or [generate(name, 0, edges=edges) for name, edges in sizes]
        scale([*fleets, with_targets(fleets[-1])], args.time_limit)
    if "cascades" in parts:
        fleets = [generate(name, 0, edges=100) for name in ("indoor", "ladder", "mixed")]
        cascades(given or [*fleets, with_targets(fleets[-1])], args.time_limit)
    if "rules" in parts:
        small = (generate(name, seed, edges=1) for name in args.families for seed in range(args.seeds))
        against_exact(small, args.time_limit)
        at_scale(given or (generate(name, 0, edges=100) for name in args.families), args.time_limit)
    if "queueing" in parts:
        validate()


if __name__ == "__main__":
    main()
