"""Runs on this machine's cores."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Mapping, Sequence
from concurrent import futures
from multiprocessing.connection import Connection

from mmimo.channels.replay import Replayed
from mmimo.studies.sweep.point import Outcome, Task
from mmimo.studies.sweep.trial import run_trial

_recorded: dict[str, Replayed] = {}


def run_locally(
    tasks: Sequence[Task], recorded: Mapping[str, Replayed], n_workers: int
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yields the runs as they finish. ``recorded`` has the channels that are files, by name."""
    if min(n_workers, len(tasks)) <= 1:
        for task in tasks:
            yield task, run_trial(task, recorded.get(task.point.channel))
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(n_workers, context, _start_worker, (recorded, lifeline))
    waiting = iter(tasks)
    running: dict[futures.Future[Outcome], Task] = {}
    with pool, lifeline, held:
        try:
            while True:
                for task in itertools.islice(waiting, 4 * n_workers - len(running)):
                    running[_submit(pool, task)] = task
                if not running:
                    pool.shutdown()
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except futures.BrokenExecutor:
            raise ChildProcessError(
                "a worker was killed, perhaps for want of memory; the same command resumes, "
                "and --workers sets how many run at once"
            ) from None


def _submit(pool: futures.Executor, task: Task) -> futures.Future[Outcome]:
    """A worker that starts here inherits the mask, and so leaves Ctrl-C to its parent."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(_run, task)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(recorded: Mapping[str, Replayed], lifeline: Connection) -> None:
    """The worker ends, in mid-run too, as soon as its parent closes the lifeline or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    _recorded.update(recorded)
    threading.Thread(target=watch, daemon=True).start()


def _run(task: Task) -> Outcome:
    return run_trial(task, _recorded.get(task.point.channel))
