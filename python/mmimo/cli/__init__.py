"""The ``mmimo`` command. Each subcommand is a module with ``add_arguments`` and ``run``."""

import argparse
import errno
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from mmimo import __version__
from mmimo.cli.flags import with_flag
from mmimo.core.checks import InputError

COMMANDS = {
    "demo": "stream the paper's setting through GNU Radio and compare the methods",
    "design": "design pilots for a file of gains and save the plan",
    "simulate": "run users, channel and station as a flowgraph and print the error",
    "check": "measure the antennas and users of a recording or radios, and say what to change",
    "estimate": "estimate the channel in a recording",
    "figures": "draw the paper's three figures",
    "compare": "compare the estimators, with short and with orthogonal pilots",
    "sweep": "simulate a grid of settings, on local cores or a Dask cluster",
    "bench": "measure speed beside NumPy baselines",
    "soak": "run the receiver through random faults and check every frame",
    "doctor": "check the installation and say how to mend it",
}
BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
BAD_PATH_ERRORS = {
    errno.ENOENT,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.EACCES,
    errno.EEXIST,
    errno.ENAMETOOLONG,
    errno.EROFS,
    errno.ELOOP,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="mmimo", description="TDD massive MIMO for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-mmimo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # the others' imports may be slow or missing
            module = importlib.import_module(f"mmimo.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run, parser=command)
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        getattr(arguments, "parser", parser).error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _explain(error: BaseException) -> tuple[str, int]:
    cause = error.__cause__ if type(error).__name__ == "BlockError" else error
    if isinstance(cause, InputError):
        return str(error), BAD_INPUT
    if isinstance(cause, OSError):
        text = f"{cause.filename}: {cause.strerror}" if cause.filename else str(error)
        return text, BAD_INPUT if cause.errno in BAD_PATH_ERRORS else FAILED
    if isinstance(error, ImportError) and (error.name or "").startswith(("gnuradio", "pmt")):
        return f"this command needs GNU Radio ({error}); run mmimo doctor", FAILED
    if isinstance(error, ImportError) and "mmimo" not in str(error):
        return f"{error}; run mmimo doctor", FAILED
    if cause is not error or isinstance(error, ImportError):
        return str(error), FAILED
    return f"{type(error).__name__}: {error} (MMIMO_DEBUG=1 shows where)", FAILED


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 2 bad input, 130 interrupted, 1 anything else."""
    debug = bool(os.environ.get("MMIMO_DEBUG"))
    logging.basicConfig(format="mmimo: %(message)s")
    logging.getLogger("mmimo").setLevel(logging.DEBUG if debug else logging.WARNING)
    warnings.formatwarning = lambda message, *_, **__: f"mmimo: warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, in an ASCII locale
    arguments = None
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        status = arguments.run(arguments) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("mmimo: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if debug:
            raise
        text, status = _explain(error)
        if isinstance(error, InputError) and arguments is not None:
            text = with_flag(text, arguments.parser, arguments)
        print("mmimo:", " ".join(text.splitlines()), file=sys.stderr)
        return status
