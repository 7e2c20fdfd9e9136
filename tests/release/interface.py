"""The public interface as plain data, and what a later one has taken away from an earlier one."""

import argparse
import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
from unittest import mock

import socsurrogate
from socsurrogate import cli

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
# What the language calls on a program's behalf.
OPERATORS = {
    *("__call__", "__contains__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"),
    *("__array__", "__float__", "_repr_html_"),
}
# Of the handles that the steps of a study pass on, only these are for users.
HANDLES = {
    "Plant": {"__init__", "samples"},
    "Neighbourhood": {"optimum"},
    "Estimate": {"optimum", "local_model", "errors", "newton_step"},
}


def describe():
    """Return an entry for each public name, member, command and flag, by its dotted path."""
    names = [m.name for m in pkgutil.iter_modules(socsurrogate.__path__) if m.name[0] != "_"]
    entries = {}
    for module in [socsurrogate, *(importlib.import_module(f"socsurrogate.{n}") for n in names)]:
        for name in module.__all__:
            entries |= _entries(f"{module.__name__}.{name}", getattr(module, name))
    return entries | _commands()


def promised(entries):
    """Leave out the inner workings of the handles."""

    def is_promised(path):
        kind, _, member = path.removeprefix("socsurrogate.study.").partition(".")
        return kind not in HANDLES or (member or "__init__") in HANDLES[kind]

    return {path: entry for path, entry in entries.items() if is_promised(path)}


def breaks(released, current):
    """List the ways in which a program written against `released` may fail on `current`."""
    found = []
    for path, old in released.items():
        new = current.get(path)
        if new is None:
            found.append(f"{path} is gone")
            continue
        for key, value in old.items():
            if key == "parameters":
                found += [f"{path}: {fault}" for fault in _narrowed(value, new.get(key, []))]
            elif not _keeps(value, new.get(key)):
                found.append(f"{path}: {key} was {value!r} and is {new.get(key)!r}")
    return found


def _keeps(old, new):
    return set(old) <= set(new or old) if isinstance(old, list) and new else old == new


def _narrowed(old, new):
    if any(name[0] == "_" and default is None for name, _, default in old):
        return  # A handle that only the library could construct.
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            continue  # What went through it is tested by calling, in test_options.py.
        if name not in by_name:
            yield f"the parameter {name} is gone"
            continue
        new_place, new_kind, new_default = by_name[name]
        if kind in POSITIONAL and new_place != place:
            yield f"{name} has moved"
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} has become {new_kind}"
        if default not in (None, new_default):
            yield f"the default of {name} was {default} and is {new_default}"
    required = {name for name, _, default in old if default is None}
    for name, kind, default in new:
        if default is None and kind not in VARIADIC and name not in required:
            yield f"{name} has become required"


def _entries(path, value):
    if not inspect.isclass(value):
        if callable(value):
            return {path: {"parameters": _parameters(value)}}
        return {path: {"holds": list(value)} if isinstance(value, tuple) else {}}
    foreign = [base for base in value.__mro__ if not _is_ours(base)]
    bases = [base.__name__ for base in foreign if base.__name__[0] != "_"]
    entries = {path: {"parameters": _parameters(value), "bases": bases}}
    for name in _attributes(value):
        entries[f"{path}.{name}"] = {"is": "attribute"}
    for base in filter(_is_ours, value.__mro__):
        for name in vars(base):
            if name[0] != "_" or name in OPERATORS:
                entries.setdefault(f"{path}.{name}", _member(value, name))
    return entries


def _is_ours(kind):
    return kind.__module__.startswith("socsurrogate")


def _attributes(kind):
    """Name a class's fields, and what its docstring lists under Attributes."""
    names = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    section = (inspect.getdoc(kind) or "").partition("Attributes\n----------\n")[2]
    section = re.split(r"\n\w[\w ]*\n-{3,}", section)[0]
    for line in re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?$", section, re.M):
        names += line.split(", ")
    return [name for name in names if name[0] != "_"]


def _member(kind, name):
    member = inspect.getattr_static(kind, name)
    if isinstance(member, property | functools.cached_property) or not callable(
        getattr(kind, name)
    ):
        return {"is": "attribute"}
    on_class = isinstance(member, classmethod | staticmethod)
    parameters = _parameters(getattr(kind, name))[0 if on_class else 1 :]
    return {"is": "class method" if on_class else "method", "parameters": parameters}


def _parameters(function):
    """Return the name, kind and default of each parameter, with None for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _text(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _text(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def command_parser():
    """Return the parser that the command builds, without knowing where it builds it."""

    class Caught(Exception):
        pass

    def catch(parser, *_):
        raise Caught(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", catch):
        try:
            cli.main([])
        except Caught as caught:
            return caught.args[0]


def _commands(parser=None, path="socsurrogate"):
    entries, positionals = {}, []
    for action in (parser or command_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                entries |= _commands(command, f"{path} {name}")
        elif not action.option_strings:
            default = None if action.required else "None"
            positionals.append([action.dest, "POSITIONAL_ONLY", default])
        for flag in action.option_strings:
            entries[f"{path} {flag}"] = {
                "values": action.nargs,
                "bare": repr(action.const),
                "default": repr(action.default),
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
    return entries | {f"{path} ...": {"parameters": positionals}}
