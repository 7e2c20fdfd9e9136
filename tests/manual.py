"""Run the manual's examples, and keep the output and the pictures beside them up to date.

    python -m tests.manual [--add] [PAGE ...]

An `output` block holds what the `python` block above it prints, or the `socsurrogate` commands of
an `sh` block. An image under `pictures/` is the next figure that the example above it draws.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
import types
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REMEDY = "python -m tests.manual"

_PARTS = re.compile(
    r"^```(?P<kind>\w*)[^\n]*\n(?P<text>.*?)^```$"
    r"|^!\[[^\]]*\]\((?P<picture>[^)\s]*pictures/[^)\s]+\.png)\)"
    r"|^<!-- tolerance: (?P<percent>[\d.]+) ?% -->$",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"((?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?)")
_TIMING = re.compile(r"took \S+")
_RUN_COUNT = re.compile(r"\s(simulator\sruns|new\sscenarios)\b")  # follows the number
_RUNS_THAT_VARY = 0.3  # relative; a search's path depends on the machine's rounding
_DIGITS_THAT_VARY = 2e-3  # relative; about the last two of five digits
_ROUNDING_RESIDUE = 1e-9
_DIGEST = "Contents"  # the key under which a picture records what it shows


@dataclass
class Example:
    """A block of code, the places that show its results, and those results once it has run."""

    kind: str
    code: str
    line: int
    end: int
    output_at: tuple[int, int] | None = None
    pictures: list[Path] = field(default_factory=list)
    tolerance: float = 0.0
    printed: str = ""
    figures: list = field(default_factory=list)


def parse(page):
    """Return a page's Python examples, and its commands whose output is shown."""
    text, found = page.read_text(encoding="utf-8"), []
    for part in _PARTS.finditer(text):
        line = text.count("\n", 0, part.start()) + 1
        if part["kind"] in ("python", "py", "sh"):
            found.append(Example(part["kind"], part["text"], line, part.end()))
        elif part["kind"] not in (None, "output"):
            continue
        elif not found or found[-1].kind == "py" or (part["kind"] and found[-1].output_at):
            raise ValueError(f"{page.name}, line {line}: no example that is run comes before this.")
        elif part["kind"]:
            found[-1].output_at = part.span("text")
        elif part["picture"]:
            found[-1].pictures.append(page.parent / part["picture"])
        else:
            found[-1].tolerance = float(part["percent"]) / 100
    return [example for example in found if example.kind == "python" or example.output_at]


def run(page):
    """Run a page's examples in order, as one script in an empty folder."""
    examples, script = parse(page), types.ModuleType("__main__")
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, MPLBACKEND="Agg", COLUMNS="80"),
        _as_main(script),
    ):
        for example in examples:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                _execute(example, f"{page.name}, line {example.line}", script)
            text = printed.getvalue().replace(os.getcwd() + os.sep, "").strip("\n")
            example.printed = "".join(f"{line.rstrip()}\n" for line in text.splitlines())
            if pyplot := sys.modules.get("matplotlib.pyplot"):
                example.figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
                pyplot.close("all")
    return examples


@contextlib.contextmanager
def _as_main(script):
    before, sys.modules["__main__"] = sys.modules["__main__"], script
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    try:
        yield
    finally:
        sys.modules["__main__"] = before


def _execute(example, place, script):
    if example.kind == "python":
        exec(compile(example.code, place, "exec"), vars(script))
        return
    from socsurrogate.cli import main

    for line in example.code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program and (program != "socsurrogate" or main(arguments)):
            raise ValueError(f"{place}: {line!r} is no socsurrogate command that succeeds.")


def agree(shown, printed, tolerance=0.0):
    """Tell whether two texts differ only in spacing and in the last digits of their numbers."""
    first, second = (_NUMBER.split(_TIMING.sub("took", text)) for text in (shown, printed))
    wording = [[re.sub(r"\s+|(?<=-)-", "", part) for part in p[::2]] for p in (first, second)]
    return wording[0] == wording[1] and all(
        _near(a, b, max(tolerance, _RUNS_THAT_VARY * bool(_RUN_COUNT.match(after))))
        for a, b, after in zip(first[1::2], second[1::2], first[2::2], strict=True)
    )


def _near(first, second, tolerance):
    a, b = (float(text.replace(",", "")) for text in (first, second))
    size = max(abs(a), abs(b))
    if not re.search("[.e]", first + second):  # counts and dates
        return abs(a - b) <= tolerance * size
    digit = min(map(_last_digit, (first, second)))
    allowed = max(1.01 * digit, max(tolerance, _DIGITS_THAT_VARY) * size)
    return abs(a - b) <= allowed or size < _ROUNDING_RESIDUE


def _last_digit(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def digest(figure):
    """Describe a figure by its words and data, since its pixels depend on fonts and versions."""
    lines = [text.get_text() for text in figure.texts]
    for axes in figure.axes:
        legend = axes.get_legend()
        lines += [axes.get_title(side) for side in ("left", "center", "right")]
        lines += [axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale(), axes.get_yscale()]
        lines += [text.get_text() for text in [*axes.texts, *(legend.texts if legend else ())]]
        data = [line.get_xydata().T for line in axes.lines]
        data += [[image.get_array()] for image in axes.images]
        data += [p.get_patch_transform().transform(p.get_path().vertices).T for p in axes.patches]
        for shapes in axes.collections:
            corners = [path.vertices for path in shapes.get_paths()] or [np.zeros((0, 2))]
            data += [shapes.get_offsets().T, np.vstack(corners).T]
            data += [] if shapes.get_array() is None else [[shapes.get_array()]]
        lines += [" ".join(map(_summary, series)) for series in data]
    return "\n".join(filter(None, lines))


def _summary(values):
    """Return a series' size, and its course in a few numbers relative to that size."""
    values = np.ma.masked_invalid(np.ma.asarray(values, dtype=float)).compressed()
    size = np.abs(values).max(initial=0)
    if size < _ROUNDING_RESIDUE:
        return "0"
    course = [values.min(), values.max(), values.std()]
    course += [part.mean() for part in np.array_split(values, min(4, len(values)))]
    return f"{size:.2e} " + " ".join(f"{2 + x / size:.3f}" for x in course)


def _is_current(path, figure, tolerance):
    from PIL import Image  # comes with Matplotlib

    if not path.exists():
        return False
    with Image.open(path) as image:
        return agree(image.text.get(_DIGEST, "none"), digest(figure), tolerance)


def stale(page, examples, refresh=False, add=False):
    """Return what a page shows wrongly. `refresh` mends it, and `add` shows all that is printed."""
    text, faults = page.read_text(encoding="utf-8"), []
    for example in reversed(examples):  # so that a change moves no place that is still needed
        place = f"{page.name}, line {example.line}"
        if example.output_at:
            start, stop = example.output_at
            if not agree(text[start:stop], example.printed, example.tolerance):
                faults.append(f"{place} shows\n{text[start:stop]}but prints\n{example.printed}")
                text = text[:start] + example.printed + text[stop:]
        elif add and example.printed:
            faults.append(f"{place} does not show its output")
            text = f"{text[: example.end]}\n\n```output\n{example.printed}```{text[example.end :]}"
        if len(example.pictures) > len(example.figures):
            raise ValueError(f"{place} draws fewer figures than the pictures shown below it.")
        for path, figure in zip(example.pictures, example.figures, strict=False):
            if not _is_current(path, figure, example.tolerance):
                faults.append(f"{place} draws another picture than {path.name}")
                if refresh:
                    path.parent.mkdir(exist_ok=True)
                    contents = {_DIGEST: digest(figure), "Software": None}
                    figure.savefig(path, dpi=100, bbox_inches="tight", metadata=contents)
    if refresh and faults:
        page.write_text(text, encoding="utf-8", newline="\n")
    return faults[::-1]


def main():
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(prog=REMEDY, description=__doc__, formatter_class=layout)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all that show a result")
    parser.add_argument("--add", action="store_true", help="show the output of every example")
    arguments = parser.parse_args()
    for page in [page.resolve() for page in arguments.pages] or PAGES:
        if arguments.add or any(example.output_at or example.pictures for example in parse(page)):
            count = len(stale(page, run(page), refresh=True, add=arguments.add))
            print(f"{page.name}: {f'{count} refreshed' if count else 'up to date'}")


if __name__ == "__main__":
    main()
