"""Every public name, parameter, default and flag of each release is still there.

Running this file with a release installed writes its record, which is never rewritten.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path
from unittest import mock

import pytest

import tiltec_sk
from tiltec_sk._cli import main

RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0"]
MODULES = ["", ".datasets", ".io", ".plotting", ".report", ".theory"]
SPECIAL = {"__len__", "__getitem__", "__eq__", "__neg__", "__call__"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def record_of(release):
    major, minor, _ = release.split(".")
    return Path(__file__).with_name(f"interface_{major}_{minor}.json")


def parameters(function):
    """Map each name to its kind and, if it has one, its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a property, a field or a built-in
        return {}
    return {
        p.name: " ".join([p.kind.name, *[repr(p.default)] * (p.default is not p.empty)])
        for p in found
    }


def members(kind):
    """Name what a class gets from this library, not from scikit-learn."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("tiltec_sk")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if name in SPECIAL or not name.startswith("_"))


def python_interface():
    found = {}
    for module in (importlib.import_module(f"tiltec_sk{suffix}") for suffix in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value)
            for member in members(value) if inspect.isclass(value) else ():
                found[f"{path}.{member}"] = parameters(getattr(value, member, None))
    return found


def command_line():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with pytest.raises(SystemExit):
            main([])
    parser = parse.call_args.args[0]
    commands = {"": parser} | parser._subparsers._group_actions[0].choices
    return {
        f"tiltec {command}".strip(): {
            flag: {
                "default": repr(action.default),
                "nargs": action.nargs,
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
            for action in each._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, each in commands.items()
    }


def breaks_in_call(released, now):
    """List the ways in which a call that worked would fail, or mean something else."""
    released = {name: was for name, was in released.items() if not name.startswith("_")}
    order = [[n for n, p in each.items() if p.startswith(POSITIONAL)] for each in (released, now)]
    found = ["order"] * (order[1][: len(order[0])] != order[0])
    for name, was in released.items():
        # A parameter may gain a default, but not lose or change one.
        if was not in (now.get(name), now.get(name, "").split(" ")[0]):
            found.append(name)
    return found + [n for n, p in now.items() if n not in released and " " not in p and p[0] != "V"]


def breaks_in_command(released, now):
    found = [flag for flag in now if flag not in released and now[flag]["required"]]
    for flag, was in released.items():
        new = now.get(flag)
        if (
            new is None
            or new["default"] != was["default"]
            or new["nargs"] != was["nargs"]
            or new["required"] > was["required"]
            or (new["choices"] and not set(was["choices"] or [None]) <= set(new["choices"]))
        ):
            found.append(flag)
    return found


@pytest.mark.parametrize(
    ("part", "describe", "breaks"),
    [("python", python_interface, breaks_in_call), ("commands", command_line, breaks_in_command)],
)
@pytest.mark.parametrize("release", RELEASES)
def test_what_was_released_still_works(release, part, describe, breaks):
    released, now = json.loads(record_of(release).read_text(encoding="utf-8"))[part], describe()
    assert released and [name for name in released if name not in now] == []
    assert {n: found for n, was in released.items() if (found := breaks(was, now[n]))} == {}


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda X, y=None, *, p=0.05, k=1: 0, []),
        (lambda y, X, *, p=0.05: 0, ["order"]),
        (lambda X, y, *, p=0.01: 0, ["p"]),
        (lambda X, y, *, alpha=0.05: 0, ["p"]),
        (lambda X, y, *, p=0.05, k: 0, ["k"]),
    ],
)
def test_a_break_is_noticed(later, expected):
    assert breaks_in_call(parameters(lambda X, y, *, p=0.05: 0), parameters(later)) == expected


if __name__ == "__main__":
    record = {"python": python_interface(), "commands": command_line()}
    with record_of(tiltec_sk.__version__).open("x", encoding="utf-8") as file:
        file.write(json.dumps(record, indent=1) + "\n")
