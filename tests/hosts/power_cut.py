"""Run in an empty network namespace, this is a combiner's machine, and starts a host in another.

It takes the host's power away: first its link, so that no goodbye gets out, and then its process.
A new machine then has that address. It prints what it hears, as "1", "silent" and "2".
"""

import subprocess
import sys
import threading
import time

import numpy as np

from mmimo.hosts import sockets
from mmimo.hosts.records import Record, RecordFormat

HOST, COMBINER, PORT, HARDWARE = "192.0.2.2", "192.0.2.1", 5555, "02:00:00:00:00:02"
SHAPE = 48, 2, 3


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def host(life):
    print(flush=True)  # it is in its own namespace
    sys.stdin.readline()
    ip(f"addr add {HOST}/24 dev plug", "link set plug up")
    publisher = sockets.Publisher(f"tcp://{HOST}:{PORT}", SHAPE)
    gram, matched = np.ones((48, 3, 1), "c8"), np.ones(SHAPE, "c8")
    for frame in range(3000):
        publisher.take_requests()
        publisher.send([Record(life * 10_000 + frame, "", np.ones(48), gram, matched)], [4])
        time.sleep(0.02)


def power_on(life):
    words = "unshare", "-n", sys.executable, __file__, str(life)
    machine = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    machine.stdout.readline()
    far_end = f"name plug address {HARDWARE} netns {machine.pid}"
    ip(f"link add name cable type veth peer {far_end}", "link set cable master switch up")
    machine.stdin.close()
    return machine


def combiner():
    sockets.LEAST_SILENCE_SECONDS = 0.5
    ip(
        "link add name switch address 02:00:00:00:00:01 type bridge",
        f"addr add {COMBINER}/24 dev switch",
        "link set switch up",
    )
    layout, machine, life = RecordFormat(*SHAPE, range(48)), power_on(1), 1
    subscriber = sockets.Subscriber(f"tcp://{HOST}:{PORT}", layout, thinned=True)
    try:
        for item in subscriber.read(threading.Event()):
            if item is None and machine.poll() is not None:
                print("silent")
                machine = power_on(life := 2)
            elif item and item.grid and item.frame // 10_000 == life and machine.poll() is None:
                print(life)
                if life == 2:
                    return
                ip("link del cable")
                machine.kill()
                machine.wait()
    finally:
        machine.kill()


if __name__ == "__main__":
    host(int(sys.argv[1])) if sys.argv[1:] else combiner()
