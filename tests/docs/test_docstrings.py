import importlib
import inspect
import pkgutil
import re

import pytest

import tiltec_sk

ENTRY = re.compile(r"^(?P<names>[*\w, ]+?)(?: : .*)?\n(?P<text>(?:    .*\n)+)", re.MULTILINE)


def public_callables():
    names = [f"tiltec_sk.{module.name}" for module in pkgutil.iter_modules(tiltec_sk.__path__)]
    for module in [tiltec_sk, *(importlib.import_module(n) for n in names if "._" not in n)]:
        for name in module.__all__:
            found = getattr(module, name)
            yield pytest.param(found, id=name)
            for key, method in inspect.getmembers(found, inspect.isroutine):
                if key[0] != "_" and str(getattr(method, "__module__", "")).startswith("tiltec"):
                    yield pytest.param(method, id=f"{name}.{key}")


@pytest.mark.parametrize(
    "function", [each for each in public_callables() if each.id != "TiltecWarning"]
)
def test_help_describes_every_parameter_in_place(function):
    described = {
        name.strip("*")
        for entry in ENTRY.finditer(inspect.getdoc(function) + "\n")
        for name in entry["names"].split(", ")
        if not re.match(r" *(As in|As for|See) ", entry["text"])
    }
    wanted = {name for name in inspect.signature(function).parameters if name[0] != "_"}
    assert wanted - described <= {"self"}
