"""A typo in Companion deletes no wire, and its cause heads the error list."""

import json

from helpers import ROOT, python


def test_in_every_block_and_in_flowgraphs(tmp_path):
    released = ROOT / "tests/release/samples/apps/simulation.grc"
    shipped = [ROOT / f"apps/{name}.grc" for name in ("tutorial", "usrp_station")]
    result = python(
        ROOT / "tests/grc_typos.py",
        released,
        *shipped,
        env={"HOME": str(tmp_path)},
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout.splitlines()[-1]) == {"tried": 19, "faults": []}
