"""Turns an error about one of the library's arguments into one about the flag that set it."""

import argparse
import re

# Arguments of the library whose flags are spelt otherwise, beyond a missing "n_".
SPELLINGS = {"powers": "power", "target": "target_error"}
_ARGUMENT = re.compile(
    r"(?:^|[,:] |has |but |at |'s )(\w+)(?:\[\d+\])? (?:is|are|has|names|needs|=) "
)


def with_flag(text: str, parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> str:
    """``text`` with the flag in front, and behind it where to read about flags."""
    flags = {action.dest: action.option_strings[-1:] for action in parser._actions}
    for name in _ARGUMENT.findall(text):
        spellings = (name, name.removeprefix("n_"), SPELLINGS.get(name, name))
        given = [s for s in spellings if flags.get(s) and getattr(arguments, s, None) is not None]
        if given and flags[given[0]][0] not in text:
            text = f"{flags[given[0]][0]}: {text}"
            break
    return f"{text} (see {parser.prog} --help)" if re.search(r"(?:^|\s)--?[a-z]", text) else text
