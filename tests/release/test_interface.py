"""Programs, scripts and flowgraphs written for the release still find what they use."""

import json
from pathlib import Path

import pytest

from release.interface import breaks, command_facts, grc_facts, python_facts, signature_facts
from release.signals import SAMPLES


def released(name):
    return json.loads((SAMPLES / f"{name}.json").read_text())


def test_names_and_signatures(tmp_path):
    assert breaks(released("python"), python_facts(tmp_path)) == []


def test_commands_and_flags():
    assert breaks(released("commands"), command_facts()) == []


def test_grc_blocks():
    assert breaks(released("grc"), grc_facts(Path(__file__).resolve().parents[2])) == []


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_pins_allow_additions_only(later, compatible):
    before = {"f": signature_facts(lambda a, b=1, *, c=2: 0)}
    assert (not breaks(before, {"f": signature_facts(later)})) == compatible
