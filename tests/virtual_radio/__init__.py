"""Runs a compiled flowgraph on the radio of virtual_radio.cc, in an empty network namespace."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from air import RATE, read_at

TIMEOUT = 100
NS_PER_TICK = 10**9 // RATE


def isolation():
    """The words to put before a command. UHD's search for devices must reach no network."""
    for words in (["unshare", "-n"], ["unshare", "-rn"]):
        if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
            return words
    pytest.skip("neither 'unshare -n' nor 'unshare -rn' may make a network namespace here")


@functools.cache
def _compiled():
    code = Path(__file__).with_name("virtual_radio.cc")
    flags = ["-std=c++17", "-Wall", "-Wextra", "-shared", "-fPIC", "-lSoapySDR"]
    compiler = os.environ.get("CXX", "c++")
    with tempfile.TemporaryDirectory() as folder:
        plugin = Path(folder) / "plugin.so"
        subprocess.run([compiler, code, "-o", plugin, *flags], check=True)
        return plugin.read_bytes()


def build_plugin(folder):
    (folder / "libvirtual.so").write_bytes(_compiled())


class Radio:
    """One process with ``boards`` radios of its own, whose clocks start at tick ``epoch``.

    Each has ``channels`` channels, and ``faults`` are the plug-in's device arguments. What it
    sends leaves ``delay`` samples late, and each burst lacks its last ``tail`` samples.
    """

    def __init__(
        self, script, folder, epoch, *options, channels=1, boards=1, delay=0, tail=0, **faults
    ):
        folder.mkdir()
        self.folder, self._epoch = folder, epoch
        self._boards, self.delay, self.tail = boards, delay, tail
        self._exact = "ppb" not in faults
        shared = {"channels": channels, "time": epoch * NS_PER_TICK, "stall": -1, **faults}
        # Relative names: a comma in the test's folder would split the arguments.
        device = ";".join(
            f"type=soapy,driver=virtual,serial={folder.name}{b},rx=rx{b},tx=tx{b},events=events{b},"
            + ",".join(f"{key}={value}" for key, value in shared.items())
            for b in range(boards)
        )
        with (folder / "log").open("w") as log:
            self._process = subprocess.Popen(
                [*isolation(), sys.executable, script, "--device", device, *map(str, options)],
                cwd=folder,
                env={**os.environ, "SOAPY_SDR_PLUGIN_PATH": str(script.parent)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def events(self, board=0):
        """The device time in ns of the last event of each name."""
        lines = (self.folder / f"events{board}").read_text().splitlines()
        return {name: int(time_ns) for name, time_ns in map(str.split, lines)}

    def wait(self):
        try:
            return self._process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            pytest.fail(f"the flowgraph did not end:\n{self.log}")

    def terminate(self):
        self._process.terminate()

    def close(self):
        self._process.kill()
        self._process.wait()

    def wait_until(self, happened):
        deadline = time.monotonic() + TIMEOUT
        while not happened():
            assert self._process.poll() is None and time.monotonic() < deadline, self.log
            time.sleep(0.1)

    def receive(self, samples, *spans, epoch=None):
        """Lets it hear those (begin, end) spans of (channels, L) samples.

        Tick 0 is ``epoch``, or its own. A span that begins between two ticks is sampled that far
        off the grid.
        """
        epoch = self._epoch if epoch is None else epoch
        for board, part in enumerate(np.split(samples, self._boards)):
            with (self.folder / "draft").open("wb") as file:
                for begin, end in spans or [(0, samples.shape[1])]:
                    heard = part[:, int(begin) : end]
                    if fraction := begin % 1:
                        times = np.arange(heard.shape[1]) + fraction
                        heard = np.array([read_at(row, times) for row in heard])
                    time_ns = epoch * NS_PER_TICK + round(begin * NS_PER_TICK)
                    np.array([time_ns, heard.shape[1], 0, 0], "i8").tofile(file)
                    np.ascontiguousarray(heard.T, "c8").tofile(file)
            (self.folder / "draft").rename(self.folder / f"rx{board}")

    def bursts(self, epoch=None, channel=0, board=0):
        """(tick since ``epoch``, or its own, samples) of each burst that it has sent in full."""
        epoch = self._epoch if epoch is None else epoch
        path = self.folder / f"tx{board}"
        words = np.fromfile(path, "i8") if path.exists() else []
        bursts, parts, at = [], [], 0
        while at + 4 <= len(words) and at + 4 + words[at + 1] <= len(words):
            time_ns, count, ends_burst, sender = words[at : at + 4].tolist()
            at += 4 + count
            if sender != channel:
                continue
            assert time_ns % NS_PER_TICK == 0 or not self._exact
            tick = (time_ns + NS_PER_TICK // 2) // NS_PER_TICK
            parts.append((tick - epoch, words[at - count : at].view("c8")))
            if ends_burst:
                samples = np.concatenate([part for _, part in parts])
                assert parts[-1][0] + count == parts[0][0] + len(samples)
                samples[len(samples) - self.tail :] = 0
                bursts.append((parts[0][0] + self.delay, samples))
                parts = []
        return bursts
