"""Pins the public names and signatures. `python -m tests.package.test_surface` prints them."""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import jaxsplit as js

NAMESPACES = {"js": js} | {
    f"js.{name}": getattr(js, name) for name in js.__all__ if inspect.ismodule(getattr(js, name))
}


def signature(target):
    def bare(parameter):
        return parameter.replace(annotation=inspect.Parameter.empty)

    parameters = [p for p in inspect.signature(target).parameters.values() if p.name != "self"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(list(map(bare, parameters)))))


def members(cls):
    """What a class adds to its exported bases: methods, properties and a result's fields."""
    exported = [v for space in NAMESPACES.values() for v in vars(space).values()]
    inherited = {name for base in cls.__mro__[1:] if base in exported for name in dir(base)}
    if issubclass(cls, enum.Enum):
        yield from (f"{member.name} = {member.value}" for member in cls)
    if cls in (js.Solution, js.solvers.State):
        yield from (field.name for field in dataclasses.fields(cls) if field.name[0] != "_")
    for name, value in vars(cls).items():
        if name[0] != "_" and name not in inherited:
            if isinstance(value, property):
                yield name
            elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                yield name + signature(getattr(cls, name))


def surface():
    for prefix, space in NAMESPACES.items():
        for name in sorted(space.__all__):
            value = getattr(space, name)
            if inspect.isclass(value):
                built = not inspect.isabstract(value) and not issubclass(value, enum.Enum)
                built &= value not in (js.Solution, js.solvers.StandardForm)
                yield f"{prefix}.{name}" + (signature(value.__init__) if built else "")
                yield from (f"{prefix}.{name}.{member}" for member in members(value))
            elif callable(value):
                yield f"{prefix}.{name}{signature(value)}"


def test_the_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()
    assert list(surface()) == pinned


def test_a_namespace_shows_only_what_it_exports_and_all_of_that_is_documented():
    for space in NAMESPACES.values():
        assert {name for name in vars(space) if name[0] != "_"} == set(space.__all__)
        assert all(getattr(space, name).__doc__ for name in space.__all__)


if __name__ == "__main__":
    print(*surface(), sep="\n")
