"""Catches what users' own Python blocks raise, before GNU Radio does.

It would lose the exception, and hang if ``start`` raises or abort the process if ``stop`` does.
"""

import gc
import inspect
import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr

WORK_DONE = -1
# What GNU Radio calls, and what it gets back from a block that has failed.
_ANSWERS: dict[str, Callable[..., Any]] = {
    "start": lambda: True,
    "stop": lambda: True,
    "handle_forecast": lambda _, n_inputs: [0] * n_inputs,
    "handle_general_work": lambda *_: WORK_DONE,
}


def guard_python_blocks(claim: Callable[[Any, Exception], bool]) -> None:
    """From now on ``claim`` gets each block's exceptions. Those that it declines go their old way.

    Before it starts, a flowgraph does not tell its blocks, so this guards all that exist.
    """
    kinds = [kind for kind in _descendants(gr.gateway.gateway_block) if _is_foreign(kind)]
    for block in gc.get_referrers(*kinds) if kinds else ():  # an object refers to its class
        if type(block) in kinds and "msg_handlers" in vars(block):
            handlers = [handler.__name__ for handler in block.msg_handlers.values()]
            for name in [*_ANSWERS, *handlers]:
                method = getattr(block, name, None)
                if callable(method) and not isinstance(method, _Guard):
                    setattr(block, name, _Guard(block, name, claim))


class _Guard:
    """Stands in for one method. It refers weakly to the block, which holds it."""

    def __init__(self, block: Any, name: str, claim: Callable[[Any, Exception], bool]) -> None:
        method = getattr(block, name)
        self._method: Any = (
            weakref.WeakMethod(method) if inspect.ismethod(method) else lambda: method
        )
        self._block, self.__name__, self._claim = weakref.ref(block), name, claim

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._method()(*arguments)
        except Exception as error:
            if not self._claim(self._block(), error):
                raise
        return _ANSWERS.get(self.__name__, lambda *_: None)(*arguments)


def _descendants(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [found for child in children for found in (child, *_descendants(child))]


def _is_foreign(kind: type) -> bool:
    return kind.__module__ != gr.gateway.__name__ and not getattr(kind, "guards_itself", False)
