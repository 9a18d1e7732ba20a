import pytest

from mmimo import PAPER_GAINS, design_pilots, pilots_needed


@pytest.mark.parametrize("method", ["optimal", "reuse"])
def test_it_finds_the_least_count_that_trying_each_does(method):
    errors = [design_pilots(PAPER_GAINS, n, 0.1, method=method).wsmse for n in range(1, 33)]
    for target in [1, *errors, *(error + 1e-3 for error in errors)]:
        least = next(n for n, error in enumerate(errors, 1) if error <= target)
        assert pilots_needed(PAPER_GAINS, target, 0.1, method=method) == least


def test_it_looks_at_every_count_where_more_symbols_can_be_worse():
    gains = [1, 1e-3, 1, 1, 1e-3, 1e-3, 1, 1, 1e-3, 1]
    errors = [design_pilots(gains, n, 0.1, method="reuse").wsmse for n in range(1, 11)]
    assert [n for n, error in enumerate(errors, 1) if error <= 0.46] == [8, 10]
    assert pilots_needed(gains, 0.46, 0.1, method="reuse") == 8


def test_with_power_control_the_target_is_the_worst_users():
    gains = [1, 0.5, 0.1, 0.02]
    assert pilots_needed(gains, 0.3, 1e-4, power_control=True) == 3  # the floor is 1 - N / K


def test_a_target_out_of_reach_says_what_is_left():
    with pytest.raises(ValueError, match=r"N = 32 leaves 0\.267233; raise the SNR"):
        pilots_needed(PAPER_GAINS, 0.1, 0.1)


def test_with_power_control_a_good_mean_does_not_excuse_the_weakest_user():
    """Alone on its pilot, it has an SNR of 2. The mean error is then 0.11."""
    with pytest.raises(ValueError, match=r"N = 4 leaves 0\.333333 for the worst user"):
        pilots_needed([1, 0.5, 0.1, 0.02], 0.2, 0.01, power_control=True)
