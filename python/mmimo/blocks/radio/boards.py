"""Walks the motherboards and channels of gr-uhd blocks, and waits for them."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from mmimo.core.checks import InputError

PATIENCE_SECONDS = 5.0
POLL_SECONDS = 0.02


def boards(radios: Sequence[Any]) -> list[tuple[Any, int]]:
    """(block, motherboard number) of each motherboard."""
    return [(radio, board) for radio in radios for board in range(radio.get_num_mboards())]


def is_transmitter(radio: Any) -> bool:
    return bool(radio.input_signature().max_streams())


def is_b2xx(radio: Any) -> bool:
    return bool(radio.get_usrp_info(0).get("mboard_id", "").startswith("B2"))


def channels(radio: Any) -> range:
    return range(radio.input_signature().max_streams() or radio.output_signature().max_streams())


def wait_for(
    what: str,
    happened: Callable[[], bool],
    seconds: float = PATIENCE_SECONDS,
    cure: str = "check the cables",
) -> None:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            raise InputError(f"waited {seconds:g} s in vain for {what}; {cure}")
        time.sleep(POLL_SECONDS)
