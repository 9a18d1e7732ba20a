"""Lines up the hosts' records by frame, and decides whom not to wait for. Times are in seconds."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from mmimo.hosts.records import Record

# Told an event, a host and a frame.
Report = Callable[[str, int, int], None]


class Arrival(NamedTuple):
    record: Record
    time: float


class Host:
    def __init__(self) -> None:
        self.queue: deque[Arrival] = deque()
        self.latest = -1
        self.heard_at = -math.inf
        self.awaited = True


class Inbox:
    """Each host's queue holds at most ``capacity`` records.

    A frame's ``deadline`` runs from when half of the hosts that are sending have reached it. So
    one host whose clock is ahead cannot make the others late.
    """

    def __init__(self, n_hosts: int, capacity: int, deadline: float, report: Report) -> None:
        self._hosts = [Host() for _ in range(n_hosts)]
        self._capacity, self._deadline, self._report = capacity, deadline, report
        self._next = 0
        self._opened: dict[int, float] = {}  # when the latest frames' deadlines began

    def put(self, number: int, record: Record, now: float) -> None:
        host = self._hosts[number]
        if record.frame <= host.latest:  # it has started again
            host.queue.clear()
        host.latest, host.heard_at = record.frame, now
        sending = self._sending(now)
        if 2 * sum(other.latest < self._next - self._capacity for other in sending) > len(sending):
            self._next = record.frame
            self._opened.clear()
            self._report("time_reversed", number, record.frame)
        timely = now - self._opened.get(record.frame, -math.inf) < self._deadline / 2
        if not host.awaited and (timely or record.frame >= self._next):
            host.awaited = True
            self._report("host_back", number, record.frame)
        if record.frame >= self._next:
            if len(host.queue) == self._capacity:
                self._report("host_overflow", number, host.queue.popleft().record.frame)
            host.queue.append(Arrival(record, now))

    def take(self, now: float) -> list[tuple[int, Record]] | None:
        """The next frame's records with their hosts, or None if it is not yet due."""
        heads = [host.queue[0] for host in self._hosts if host.queue]
        if not heads:
            return None
        frame = min(head.record.frame for head in heads)
        times = sorted(head.time for head in heads)
        half = max((len(self._sending(now)) + 1) // 2, 1)
        if len(times) < half:
            return None
        opened = times[half - 1]
        late = [n for n, host in enumerate(self._hosts) if host.awaited and not host.queue]
        crowded = sum(len(host.queue) >= self._capacity * 3 // 4 for host in self._hosts) >= half
        if late and now - opened < self._deadline and not crowded:
            return None
        for number in late:
            self._hosts[number].awaited = False
            self._report("host_late", number, frame)
        self._next, self._opened[frame] = frame + 1, opened
        if len(self._opened) > self._capacity:
            del self._opened[next(iter(self._opened))]
        return [
            (number, host.queue.popleft().record)
            for number, host in enumerate(self._hosts)
            if host.queue and host.queue[0].record.frame == frame
        ]

    def _sending(self, now: float) -> list[Host]:
        return [host for host in self._hosts if now - host.heard_at < self._deadline]
