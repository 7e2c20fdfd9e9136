"""Every public name is documented, and the manual's API reference shows it."""

import importlib
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import pytest

import socsurrogate

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = [
    importlib.import_module(f"socsurrogate.{found.name}")
    for found in pkgutil.iter_modules(socsurrogate.__path__)
    if not found.name.startswith("_")
]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in PACKAGES
    for name in package.__all__
}


def is_documented(thing):
    # A dataclass or named tuple without a docstring is given its signature as one.
    text = inspect.getdoc(thing) if not inspect.isclass(thing) else thing.__doc__
    return bool(text) and not text.startswith(f"{getattr(thing, '__name__', '')}(")


def our_members(cls):
    for base in cls.__mro__:
        if base.__module__.startswith("socsurrogate"):
            for name, member in vars(base).items():
                described = inspect.isroutine(member) or isinstance(
                    member, property | cached_property
                )
                if described and not name.startswith("_"):
                    yield name, getattr(cls, name)


def test_every_public_name_has_a_docstring():
    things = {name: thing for name, thing in PUBLIC.items() if callable(thing)}
    for name, cls in PUBLIC.items():
        if inspect.isclass(cls):
            things |= {f"{name}.{attribute}": member for attribute, member in our_members(cls)}
    assert "socsurrogate.study.Study.run" in things
    assert [name for name, thing in things.items() if not is_documented(thing)] == []


def test_the_top_level_names_are_those_of_study():
    overview = (ROOT / "docs" / "api" / "index.md").read_text(encoding="utf-8")
    for name in socsurrogate.__all__:
        assert f"`{name}`" in overview
        assert name == "__version__" or f"socsurrogate.study.{name}" in PUBLIC


def test_the_built_reference_shows_every_public_name_and_loads_nothing_remote(tmp_path):
    pytest.importorskip("mkdocstrings_handlers.python")
    from mkdocs.commands.build import build
    from mkdocs.config import load_config

    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    html = "".join(page.read_text(encoding="utf-8") for page in (tmp_path / "api").glob("*.html"))
    assert PUBLIC.keys() - set(re.findall(r'<h2 id="([\w.]+)"', html)) == set()
    assert not re.findall(r'<(?:script|link|img)[^>]*"(?:https?:)?//', html)
