"""The shipped flowgraphs that carry packets."""

import socket
import subprocess
import sys

import numpy as np

from grc_tools import compile_grc
from helpers import ROOT, python


def test_the_file_transfer_saves_each_file_and_fails_if_one_is_incomplete(tmp_path):
    script, rng = compile_grc(ROOT / "apps/file_transfer.grc", tmp_path), np.random.default_rng(0)
    files, flags = [rng.bytes(size) for size in (40_001, 1, 9000)], []
    for user, data in enumerate(files):
        (tmp_path / f"my file {user}").write_bytes(data)
        flags += [f"--file{user}", f"my file {user}"]
    result = python(script, *flags, cwd=tmp_path)
    assert result.returncode == 0 and "user 0: 40001 bytes" in result.stdout, result.stderr
    assert [(tmp_path / f"received_{k}.bin").read_bytes() for k in range(4)] == [*files, b""]
    result = python(script, *flags, "--snr-db", "5", cwd=tmp_path)
    assert result.returncode == 1 and "user 0: 0 bytes arrived, 27 packets" in result.stdout


def neighbouring_sockets():
    """Two on loopback, whose ports follow one another."""
    while True:
        pair = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        try:
            pair[0].bind(("127.0.0.1", 0))
            pair[1].bind(("127.0.0.1", pair[0].getsockname()[1] + 1))
        except (OSError, OverflowError):
            for own in pair:
                own.close()
        else:
            return pair, pair[0].getsockname()[1]


UDP_DRIVER = """
import sys, udp_link
top = udp_link.udp_link(in_port={}, out_port={})
top.start()
print("listening", flush=True)
sys.stdin.read()
top.stop()
top.wait()
"""


def test_datagrams_cross_the_link_on_loopback(tmp_path):
    compile_grc(ROOT / "apps/udp_link.grc", tmp_path)
    (sinks, out_port), (reserved, in_port) = neighbouring_sockets(), neighbouring_sockets()
    for own in reserved:
        own.close()
    words = [sys.executable, "-c", UDP_DRIVER.format(in_port, out_port)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, cwd=tmp_path, **pipes) as link, sinks[0], sinks[1]:
        try:
            assert link.stdout.readline() == b"listening\n"
            for user, data in [(0, b"?"), (1, bytes(range(250)) * 36), (0, b"again")]:
                sinks[user].sendto(data, ("127.0.0.1", in_port + user))
                sinks[user].settimeout(40)
                assert sinks[user].recv(65535) == data
            link.stdin.close()
            assert link.wait(40) == 0
        finally:
            link.kill()
