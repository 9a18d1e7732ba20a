"""Runs on a Dask cluster, which does a dead worker's runs again on the others."""

import concurrent.futures
import copy
import itertools
import logging
import warnings
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np

from mmimo.channels.replay import Replayed
from mmimo.core.checks import InputError, shown
from mmimo.studies.sweep.point import Outcome, Task
from mmimo.studies.sweep.trial import run_trial

CONNECT_SECONDS = 10
# More would only fill the scheduler's memory.
MAX_SUBMITTED = 4096
_log = logging.getLogger("mmimo")


def run_on_cluster(
    tasks: Sequence[Task], recorded: Mapping[str, Replayed], address: str
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yields the runs as they finish. The workers need gr-mmimo, but none of the files."""
    distributed = _import_distributed()
    with _connect(distributed, address) as client:
        if not client.nthreads():
            _log.warning("the scheduler at %s has no workers yet; waiting for one", address)
        with warnings.catch_warnings():
            # Scattered data would die with its worker. As a task, the scheduler keeps a copy.
            warnings.filterwarnings("ignore", "Sending large graph|Large object")
            channels = {
                name: client.submit(copy.copy, recorded[name], pure=False) for name in recorded
            }
        waiting, running, finished = iter(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                channel = channels.get(task.point.channel)
                future = client.submit(run_trial, task, channel, pure=False)
                running[future] = task
                finished.add(future)

        try:
            submit(MAX_SUBMITTED)
            for future in finished:
                yield running.pop(future), future.result()
                submit(1)
        except distributed.KilledWorker:
            raise ChildProcessError(
                "one run killed several workers in turn, perhaps for want of memory"
            ) from None
        except concurrent.futures.CancelledError:
            raise ConnectionError(
                f"the scheduler at {address} is gone; the same command resumes"
            ) from None


def _connect(distributed: Any, address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; it must be like tcp://HOST:8786")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler is {shown(address)}; it must be like tcp://HOST:8786 ({error})"
        ) from None
    except OSError:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s"
        ) from None


def _import_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            "--scheduler needs Dask. Run ./run setup --extras in a checkout, or "
            f"pip install distributed numpy=={np.__version__}, which keeps GNU Radio's NumPy"
        ) from error
    return distributed
