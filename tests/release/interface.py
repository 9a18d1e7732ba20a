"""The public interface as facts: for each name, command or GRC block, a list of short sentences.

An addition makes new facts, and a removal or a change loses one.
"""

import argparse
import contextlib
import importlib
import inspect
import re
from unittest import mock

import numpy as np
import yaml

import mmimo
from gnuradio import mmimo as through_gnuradio
from mmimo.cli import main
from release.signals import BEACON, SAMPLES, plan

PACKAGES = "design estimation learning link channels files recordings reference"
STATION_BLOCKS = """
    channel_estimator uplink_detector uplink_receiver downlink_precoder gain_tracker
    pilot_controller array_channel downlink_channel error_probe
"""
REQUIRES = "requires "


def breaks(released, now):
    """What a program written for ``released`` would stumble over in ``now``."""
    found = []
    for owner, facts in released.items():
        if owner not in now:
            found.append(f"{owner} is gone")
            continue
        lost = [f for f in facts if f not in now[owner] and not f.startswith(REQUIRES)]
        demanded = [f for f in now[owner] if f not in facts and f.startswith(REQUIRES)]
        found += [f"{owner} lost: {fact}" for fact in lost]
        found += [f"{owner} now {fact}" for fact in demanded]
    return found


def signature_facts(function):
    facts = []
    for place, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts.append(f"takes any {p.kind.description}")
            continue
        if p.kind != p.KEYWORD_ONLY:
            facts.append(f"argument {place} is {name}")
        if p.kind != p.POSITIONAL_ONLY:
            facts.append(f"takes {name}")
        facts.append(REQUIRES + name if p.default is p.empty else f"{name}={p.default!r}")
    return facts


def python_facts(folder):
    facts = {"mmimo": dir(mmimo), "gnuradio.mmimo": dir(through_gnuradio)}
    facts["from mmimo import *"] = sorted(mmimo.__all__)
    things = {name: getattr(mmimo, name) for name in dir(mmimo)}
    for package in PACKAGES.split():
        module = importlib.import_module(f"mmimo.{package}")
        facts[module.__name__] = [name for name in sorted(module.__all__) if hasattr(module, name)]
        if package == "reference":
            things |= {f"reference.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in things.items():
        if inspect.isclass(thing):
            facts |= _class_facts(name, thing)
        elif callable(thing):
            facts[f"{name}()"] = signature_facts(thing)
    for name, instance in _instances(folder).items():
        members = {*_members(type(instance)), *getattr(instance, "__dict__", ())}
        facts[f"{name} object"] = sorted(member for member in members if member[0] != "_")
    facts["PAPER_GAINS"] = [repr(np.asarray(mmimo.PAPER_GAINS).tolist())]
    return facts


def _members(cls):
    """Without what comes from GNU Radio or Python, which differs between their versions."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("mmimo")]
    return sorted({name for base in ours for name in vars(base) if name[0] != "_"})


def _class_facts(name, cls):
    bases = [ValueError, RuntimeError, Exception, tuple, mmimo.Fading]
    facts = {name: [f"is a {base.__name__}" for base in bases if issubclass(cls, base)]}
    facts[name] += [f"has {m}" for m in ("__enter__", "__iter__") if hasattr(cls, m)]
    if not issubclass(cls, Exception):
        facts[f"{name}()"] = signature_facts(cls)
    for member in _members(cls):
        if inspect.isroutine(method := getattr(cls, member)) and callable(method):
            facts[f"{name}.{member}()"] = signature_facts(method)
    return facts


def _instances(folder):
    """Attributes that are set in ``__init__`` show only on an object."""
    flat, gains = plan(), [1.0, 0.5]
    recording = mmimo.open_recording(SAMPLES / "ofdm")
    arguments = {
        "FrameFormat": (4,),
        "RayleighFading": (gains, 2),
        "ScatteringFading": (gains, 2),
        "TimeVaryingFading": (gains, 2, 0.1),
        "ReplayedChannel": (np.ones((1, 2, 2)),),
        "ChainMismatch": (2,),
        "RecordingWriter": (folder / "written", 2),
        "estimate_recording": (recording,),
        "pilot_injector": (flat, BEACON, 0),
        "synced_injector": (flat, BEACON, 0),
        "downlink_receiver": (BEACON, 0),
        "reciprocity_calibrator": (mmimo.FrameFormat(4), 4),
        "estimate_sink": (flat, BEACON, 4, folder / "H.npy"),
        "beacon_source": (BEACON,),
        "frame_gatherer": (BEACON, 4),
        "simulated_users": (flat, BEACON),
        "symbol_source": (BEACON, 3),
        "symbol_probe": (BEACON, 3),
        "array_host": (flat, BEACON, 4, f"ipc://{folder}/host"),
        "array_combiner": (flat, BEACON, [f"ipc://{folder}/nobody"]),
        "sigmf_sink": (folder / "sunk", 2),
        "sigmf_source": (recording,),
    }
    for name in STATION_BLOCKS.split():
        arguments[name] = (flat, BEACON, 4)
    made = {name: getattr(mmimo, name)(*given) for name, given in arguments.items()}
    made["RecordingWriter"].close()
    estimator = mmimo.make_estimator(flat, 4)
    return made | {"PilotPlan": flat, "Recording": recording, "Estimator": estimator}


def _parser(*words):
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
        ) as parse,
        contextlib.suppress(SystemExit),
    ):
        main(list(words))
    return parse.call_args.args[0]


def _commands(parser):
    return next(action.choices for action in parser._actions if action.nargs == argparse.PARSER)


def command_facts():
    top = _parser("--version")
    facts = {"mmimo": [flag for action in top._actions for flag in action.option_strings]}
    for command in _commands(top):
        found = facts[f"mmimo {command}"] = []
        actions = _commands(_parser(command))[command]._actions
        positionals = [action for action in actions if not action.option_strings]
        for action in actions:
            names = action.option_strings or [f"argument {positionals.index(action)}"]
            for name in names:
                found.append(f"{name} takes {1 if action.nargs is None else action.nargs}")
                found += [f"{name} may be {choice}" for choice in action.choices or ()]
                if action.required and action.nargs != "*":
                    found.append(REQUIRES + name)
                elif action.default is not argparse.SUPPRESS:
                    several = isinstance(action.default, tuple)
                    found.append(f"{name}={list(action.default) if several else action.default!r}")
    return facts


SIZES = ("vlen", "multiplicity")


def _by_default(size):
    """A port's size where each stream has its own wire of floats, and no value is faulty."""
    text = re.sub(r"1 if one_wire .*? else ", "", str(size))
    text = re.sub(r"\$\{ \S+ if one_wire .* else 1 }", "1", text)
    text = re.sub(r"\$\{ 'sc16' if sample_format .* else 'complex' }", "complex", text)
    text = re.sub(r"getattr\(plan, 'n_users', 0\) or \S+", "plan.n_users", text)
    return re.sub(r" if \w+ in range\(1, 4097\) else \S+", "", text)


def grc_facts(root):
    facts = {}
    for path in sorted((root / "grc").rglob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found = facts[block["id"]] = []
        for p in block["parameters"]:
            found.append(f"{p['id']}: {p['dtype']} = {p.get('default', '')}")
            found += [f"{p['id']} may be {option}" for option in p.get("options", ())]
        for side in ("inputs", "outputs"):
            n_streams = 0
            for port in block.get(side, ()):
                if port.get("domain") == "message":
                    name = f"{side} message {port['id']}"
                    found.append(name)
                else:
                    name, n_streams = f"{side} stream {n_streams}", n_streams + 1
                    shape = (_by_default(port.get(key, 1)) for key in ("dtype", *SIZES))
                    found.append("{}: {}, length {}, {} of them".format(name, *shape))
                if not port.get("optional"):
                    found.append(REQUIRES + name)
    return facts
