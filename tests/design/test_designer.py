import numpy as np
import pytest

from helpers import python
from mmimo import PAPER_GAINS, design_pilots


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"gains": [1, 0]}, r"gains\[1\] is 0"),
        ({"gains": [-90, -80]}, r"gains\[0\] is -90.*not dB"),
        ({"gains": [1, np.nan]}, r"gains\[1\] is nan"),
        ({"gains": [np.inf]}, r"gains\[0\] is inf"),
        ({"gains": []}, r"gains has shape \(0,\)"),
        ({"gains": [1j]}, "gains is .* real numbers"),
        ({"gains": np.ones(4097)}, "1 to 4096"),
        ({"n_pilots": 0}, "n_pilots is 0"),
        ({"n_pilots": 1.5}, r"n_pilots is 1\.5"),
        ({"n_pilots": 10**9}, "n_pilots is 1000000000.*1 to 1024"),
        ({"noise_var": 0}, "noise_var is 0"),
        ({"noise_var": np.nan}, "noise_var is nan"),
        ({"powers": [1, 1, 1]}, r"powers has shape \(3,\)"),
        ({"powers": -1}, "powers is -1"),
        ({"active": [0, 2]}, "active is"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "best"}, "method is 'best'.*optimal"),
        ({"init": "dft"}, "optimal has no option init"),
        ({"method": "iterative", "init": "x"}, "init is 'x'"),
        ({"method": "iterative", "init": np.eye(2)}, "init has shape"),
        ({"method": "iterative", "init": [[1, 0]]}, r"init\[:, 1\] is zero"),
        ({"method": "iterative", "max_sweeps": -1}, "max_sweeps is -1"),
    ],
)
def test_bad_arguments_are_named(change, named):
    with pytest.raises(ValueError, match=named):
        design_pilots(**{"gains": [1, 0.5], "n_pilots": 1, "noise_var": 0.1, **change})


@pytest.mark.parametrize("method", ["optimal", "iterative", "constant_modulus", "reuse"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_does_not_matter(method, scale):
    plain, scaled = (design_pilots(PAPER_GAINS * s, 8, 0.1 * s, method=method) for s in (1, scale))
    assert scaled.wsmse == pytest.approx(plain.wsmse, abs=1e-7)


def test_design_needs_no_gnu_radio():
    code = "import sys; sys.modules['gnuradio'] = None; import mmimo\n"
    result = python("-c", code + "print(mmimo.design_pilots([1, 1], 1, 2.0).wsmse)")
    assert float(result.stdout) == pytest.approx(0.75)
