"""Keeps Python's state of a scheduler thread between calls.

Otherwise each call from C++ makes that state and frees it again, which maps and unmaps memory and
interrupts every other core. At one frame a call, that is half of a flowgraph's time.
"""

import ctypes
import threading

_held: dict[int, int] = {}


def hold_thread_state() -> None:
    if threading.get_ident() not in _held:
        _held[threading.get_ident()] = ctypes.pythonapi.PyGILState_Ensure()


def release_thread_state() -> None:
    """Call from the same thread, before it ends."""
    if (state := _held.pop(threading.get_ident(), None)) is not None:
        ctypes.pythonapi.PyGILState_Release(state)
