"""Assembling the page."""

import base64
import hashlib
from dataclasses import replace
from importlib import resources

from socsurrogate._common.files import PathLike, atomic_write
from socsurrogate._results import Design, Result, Validation
from socsurrogate._version import __version__
from socsurrogate.report import _design, _matrices, _overview, _scenarios, _structures
from socsurrogate.report._axes import wrong_kind
from socsurrogate.report._markup import Markup, join, tag


def _asset(name: str) -> Markup:
    return Markup(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _permit(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _design_parts(design: Design, validation: Validation | None) -> dict[str, list[object]]:
    notes = tuple(dict.fromkeys((*design.warnings, *(validation.warnings if validation else ()))))
    return {
        "Verdict": _design.verdict(design, notes),
        "Loops": _design.loops(design),
        "Regions": _design.regions(design),
        "Alternatives": _design.alternatives(design),
        "Validation": _scenarios.validation(validation, notes),
        "Basis": _design.basis(design),
    }


def _result_parts(result: Result, validation: Validation | None) -> dict[str, list[object]]:
    if validation is not None:
        notes = dict.fromkeys((*result.warnings, *validation.warnings))
        result = replace(result, validation=validation, warnings=tuple(notes))
    return {
        "Recommendation": _overview.verdict(result),
        "Optimum": _overview.optimum(result),
        "Rankings": _structures.rankings(result),
        "Validation": _scenarios.validation(result.validation, result.warnings),
        "Scenarios": _scenarios.active_sets(result),
        "Derivatives": _matrices.derivatives(result),
        "Runs": _overview.runs(result),
    }


def _page(parts: dict[str, list[object]], title: str) -> str:
    parts = {name: content for name, content in parts.items() if content}
    style, script = _asset("page.css"), _asset("page.js")
    # The browser itself then refuses any request, and any code but the page's own.
    policy = f"default-src 'none'; style-src {_permit(style)}; script-src {_permit(script)}"
    head = [
        Markup('<meta charset="utf-8">'),
        Markup('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{policy}">'),
        tag("title", title),
        tag("style", style),
    ]
    links = tag("nav", (tag("a", name, href=f"#{name.lower()}") for name in parts))
    sections = (
        tag("section", tag("h2", name), content, id=name.lower()) for name, content in parts.items()
    )
    body = [
        tag("header", tag("h1", title), links),
        tag("main", sections),
        tag("footer", f"Written by socsurrogate {__version__}."),
        tag("script", script),
    ]
    document = tag("html", tag("head", head), tag("body", body), lang="en")
    return join([Markup("<!DOCTYPE html>\n"), document, "\n"])


def write_html(
    result: Result | Design,
    path: PathLike,
    *,
    title: str | None = None,
    validation: Validation | None = None,
) -> None:
    """Write a result or a design as one page that needs no other file and no network.

    A result's page opens with the recommendation and whether to trust it. Then come the optimum,
    the rankings with each structure's H and setpoints, the validation if the result holds one, the
    derivatives with their errors, and the failed runs. A design's page opens with the verdict and
    the loops, as a table and a block diagram. Then come the map of regions and the alternatives.
    Neither needs an optional package, and the same input gives the same bytes.

    Parameters
    ----------
    result : Result or Design
        From `Study.run` or `Study.design`, or loaded from a file.
    path : path
        The file, which is replaced in one step.
    title : str, optional
        The heading. By default it is made from the study's name.
    validation : study.Validation, optional
        From `Study.validate`, in place of the result's own.
    """
    if not isinstance(result, Result | Design):
        raise wrong_kind("result", result, "what Study.run or Study.design returns")
    if not isinstance(validation, Validation | None):
        raise wrong_kind("validation", validation, "what Study.validate returns")
    if isinstance(result, Design):
        parts, kind, name = _design_parts(result, validation), "Control design", result.result.name
    else:
        parts, kind, name = _result_parts(result, validation), "Control structure", result.name
    if title is None:
        title = f"{kind}: {name}" if name else kind
    content = _page(parts, title).encode("utf-8")
    with atomic_write(path) as stream:
        stream.write(content)
