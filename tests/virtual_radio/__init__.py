"""Runs a compiled flowgraph on the radio of virtual_radio.cc, in an empty network namespace."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from air import RATE

TIMEOUT = 60
NS_PER_TICK = 10**9 // RATE


def isolation():
    """The words to put before a command. UHD's search for devices must reach no network."""
    for words in (["unshare", "-n"], ["unshare", "-rn"]):
        if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
            return words
    pytest.skip("neither 'unshare -n' nor 'unshare -rn' may make a network namespace here")


def build_plugin(folder):
    code = Path(__file__).with_name("virtual_radio.cc")
    flags = ["-std=c++17", "-Wall", "-Wextra", "-shared", "-fPIC", "-lSoapySDR"]
    compiler = os.environ.get("CXX", "c++")
    subprocess.run([compiler, code, "-o", folder / "libvirtual.so", *flags], check=True)


class Radio:
    """One process with a radio of its own, whose clock starts at tick ``epoch``."""

    def __init__(self, script, folder, epoch, *options, channels=1, stall=-1):
        folder.mkdir()
        self._folder, self._epoch = folder, epoch
        # Relative names: a comma in the test's folder would split the arguments.
        device = f"type=soapy,driver=virtual,serial={folder.name},rx=rx,tx=tx"
        device += f",channels={channels},time={epoch * NS_PER_TICK},stall={stall}"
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
        return (self._folder / "log").read_text()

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

    def receive(self, samples, *spans):
        """Lets it hear those (begin, end) spans of (channels, L) samples. Tick 0 is the epoch."""
        with (self._folder / "draft").open("wb") as file:
            for begin, end in spans or [(0, samples.shape[1])]:
                np.array([(self._epoch + begin) * NS_PER_TICK, end - begin, 0], "i8").tofile(file)
                np.ascontiguousarray(samples[:, begin:end].T, "c8").tofile(file)
        (self._folder / "draft").rename(self._folder / "rx")

    def bursts(self, epoch=None):
        """(tick since ``epoch``, or its own, samples) of each burst that it has sent in full."""
        epoch = self._epoch if epoch is None else epoch
        path = self._folder / "tx"
        words = np.fromfile(path, "i8") if path.exists() else []
        bursts, parts, at = [], [], 0
        while at + 3 <= len(words) and at + 3 + words[at + 1] <= len(words):
            time_ns, count, ends_burst = words[at : at + 3].tolist()
            assert time_ns % NS_PER_TICK == 0
            parts.append((time_ns // NS_PER_TICK - epoch, words[at + 3 :][:count].view("c8")))
            at += 3 + count
            if ends_burst:
                samples = np.concatenate([part for _, part in parts])
                assert parts[-1][0] + count == parts[0][0] + len(samples)
                bursts.append((parts[0][0], samples))
                parts = []
        return bursts
