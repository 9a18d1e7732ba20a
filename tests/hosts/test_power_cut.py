import subprocess
import sys
from pathlib import Path

import pytest

from virtual_radio import isolation


def test_a_host_that_lost_its_power_and_its_link_rejoins_over_a_network_of_namespaces():
    devices = "ip link add name switch type bridge && ip link add type veth"
    if subprocess.run([*isolation(), "sh", "-c", devices], capture_output=True).returncode:
        pytest.skip("this system cannot make a bridge and a veth pair with 'ip'")
    words = *isolation(), sys.executable, Path(__file__).with_name("power_cut.py")
    result = subprocess.run(words, capture_output=True, text=True, timeout=50)
    assert result.stdout.split() == ["1", "silent", "2"], result.stderr
