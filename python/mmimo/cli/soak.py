"""``mmimo soak``."""

import argparse
import logging
from typing import Any

from mmimo.core import checks
from mmimo.studies.output import print_json

# Those that serve any gains and are quick enough.
SOAKED_ESTIMATORS = ("auto", "lmmse", "tracking", "spatial")
MOST_GROWTH_MEGABYTES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It exits with 1 if a frame is unaccounted for, a warning is missing or false, "
        "memory grows or a stop hangs."
    )
    add = parser.add_argument
    add("--frames", type=int, default=1_000_000, metavar="F", help="(default: a million)")
    add("--restarts", type=int, default=100, metavar="R", help="(default: 100)")
    add("--estimator", choices=SOAKED_ESTIMATORS, default="auto")
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    from mmimo.studies.soak.soak import Soak

    n_frames = checks.integer("--frames", arguments.frames, 1, 10**8)
    restarts = checks.integer("--restarts", arguments.restarts, 0, 10**6)
    logging.getLogger("mmimo").setLevel(logging.ERROR)  # every warning here is asked for
    soak = Soak(n_frames, arguments.estimator, arguments.seed)
    result = soak.endure()
    result["restarting"] = soak.start_and_stop(restarts)
    grown = result["megabytes_late"] - result["megabytes_early"] > MOST_GROWTH_MEGABYTES
    misled = result["troubles"]["unnamed"] or result["troubles"]["false_alarms"]
    result["passed"] = not (
        result["fates"]["unaccounted"] or misled or result["restarting"]["wrong"] or grown
    )
    (print_json if arguments.json else _print_report)(result)
    return 0 if result["passed"] else 1


def _print_report(result: dict[str, Any]) -> None:
    print("{frames} frames in {seconds:.0f} s".format(**result))
    for title in ("faults", "troubles", "fates"):
        counts = (f"{count} {name.replace('_', ' ')}" for name, count in result[title].items())
        print(f"{title}: {', '.join(counts) or 'none'}")
    print("memory: {megabytes_early:.0f} MB early, {megabytes_late:.0f} MB late".format(**result))
    print(
        "{restarts} restarts: {wrong} wrong in {frames} frames; "
        "the slowest stop took {slowest_stop_seconds:.2f} s".format(**result["restarting"])
    )
    print("passed" if result["passed"] else "FAILED")
