"""The library's interface to the service. import-linter holds that the service goes through it."""

import ast
import importlib
import pkgutil
from pathlib import Path

import pytest

import shiftwatch_service
from shiftwatch import _interface

MODULES = [each.name for each in pkgutil.iter_modules(_interface.__path__)]


@pytest.fixture(scope="module")
def used():
    """By module of the interface, the names that the service takes from it."""
    found = {name: set() for name in MODULES}
    for path in Path(shiftwatch_service.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        for node in (each for each in nodes if isinstance(each, ast.ImportFrom)):
            package, _, module = node.module.rpartition(".")
            if package == _interface.__name__:
                found[module].update(each.name for each in node.names)
            elif node.module == _interface.__name__:
                for name in (each.name for each in node.names):
                    found[name].update(attributes_of(name, nodes))
    return found


def attributes_of(name, nodes):
    attributes = (each for each in nodes if isinstance(each, ast.Attribute))
    return {each.attr for each in attributes if getattr(each.value, "id", None) == name}


@pytest.mark.parametrize("name", MODULES)
def test_a_module_offers_just_what_the_service_uses(name, used):
    assert set(importlib.import_module(f"{_interface.__name__}.{name}").__all__) == used[name]
