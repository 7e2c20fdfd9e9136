"""The layout of a design's block diagram, in pixels from the top left, for SVG and Matplotlib."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from socsurrogate._results import Design, Loop
from socsurrogate.report._markup import number, visible

# The text is monospaced, so that its width is known without a font.
FONT_SIZE, _CHARACTER, _LINE = 12, 7.3, 15
DROP = 4  # from the centre of a line of text to its baseline
_LONGEST_LINE = 30  # characters
_PAD, _GAP, _ROW_GAP, _INPUT_GAP = 8, 28, 10, 14
_SELECTOR, _VALVE, _ARROW = 40, 13, 7
DIGITS = 12  # all that a design's setpoints have

Point = tuple[float, float]
Lines = list[tuple[str, str]]  # each with its style


class Shape(NamedTuple):
    """A closed outline, or an open line if its style is "signal" or "grid"."""

    points: list[Point]
    style: str


class Label(NamedTuple):
    """One line of text, by its centre."""

    x: float
    y: float
    text: str
    style: str


@dataclass
class Drawing:
    """Shapes, and the text on top of them."""

    width: float = 0.0
    height: float = 0.0
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def write(self, x: float, y: float, lines: Lines) -> None:
        """Centre lines of text on a point."""
        top = y - _LINE * (len(lines) - 1) / 2
        self.labels += [Label(x, top + k * _LINE, *line) for k, line in enumerate(lines)]

    def block(self, left: float, width: float, y: float, lines: Lines, style: str) -> None:
        """Draw a box with its text."""
        right, half = left + width, _height(lines) / 2
        corners = [(left, y - half), (right, y - half), (right, y + half), (left, y + half)]
        self.shapes.append(Shape(corners, style))
        self.write(left + width / 2, y, lines)

    def signal(self, *points: Point) -> None:
        """Draw a line that ends in an arrow."""
        (x0, y0), (x, y) = points[-2:]
        length = math.hypot(x - x0, y - y0)
        dx, dy = _ARROW * (x - x0) / length, _ARROW * (y - y0) / length
        head = [(x, y), (x - dx - dy / 2, y - dy + dx / 2), (x - dx + dy / 2, y - dy - dx / 2)]
        self.shapes += [Shape([*points[:-1], (x - dx, y - dy)], "signal"), Shape(head, "arrow")]

    def valve(self, x: float, y: float) -> None:
        """Draw a control valve whose actuator is at a point."""
        r, pipe = _VALVE, y + 1.4 * _VALVE
        turns = [k * math.pi / 12 for k in range(13)]
        dome = [(x + r * math.cos(a) * 0.8, y + 3 - r * math.sin(a) * 0.8) for a in turns]
        body = [(x - r, pipe - 8), (x + r, pipe + 8), (x + r, pipe - 8), (x - r, pipe + 8)]
        self.shapes += [
            Shape([(x - 2 * r, pipe), (x + 2 * r, pipe)], "signal"),
            Shape([(x, y), (x, pipe)], "signal"),
            Shape(dome, "valve"),
            Shape(body, "valve"),
        ]


def _columns(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def terms(text: str) -> list[str]:
    """Split an expression before each sign or relation, where a line may break."""
    return re.split(r"(?= (?:[-+]|[<>]=) )", text)


def _wrapped(text: str, style: str) -> Lines:
    """Break text before a sign if possible, else at a space, and else anywhere."""
    lines = [""]
    for term in terms(re.sub(r"\s", " ", visible(text))):
        for word in [term] if _columns(term) <= _LONGEST_LINE else re.split("(?= )", term):
            for piece in [word] if _columns(word) <= _LONGEST_LINE else word:
                if _columns(lines[-1] + piece) > _LONGEST_LINE:
                    lines.append("")
                lines[-1] += piece
    return [(line.strip(), style) for line in lines if line.strip()]


def _width(blocks: list[Lines], heading: str) -> float:
    texts = [heading, *(text for lines in blocks for text, _ in lines)]
    return _CHARACTER * max(map(_columns, texts)) + 2 * _PAD


def _height(lines: Lines) -> float:
    return _LINE * len(lines) + 1.5 * _PAD


def action(loop: Loop) -> str:
    """Name a controller's action: a reverse one lowers its input when the measurement rises."""
    return "reverse" if loop.gain > 0 else "direct"


class _Branch(NamedTuple):
    """What asks for a move of an input: a loop, or a constant, which measures nothing."""

    measured: Lines
    controller: Lines
    select: str | None = None


def _branches(design: Design, name: str) -> list[_Branch]:
    branches = []
    if name in design.constant:
        value = number(design.constant[name], DIGITS)
        branches.append(_Branch([], [(value, "strong"), ("constant", "minor")]))
    loops = [loop for loop in design.loops if loop.input == name]
    for loop in sorted(loops, key=lambda loop: loop.select is not None):
        measured = _wrapped(loop.controlled, "strong")
        measured += _wrapped(f"keeps {loop.limit}", "minor") if loop.limit else []
        setpoint = f"SP {number(loop.setpoint, DIGITS)}"
        controller = [(setpoint, "strong"), (f"{action(loop)} acting", "minor")]
        branches.append(_Branch(measured, controller, loop.select))
    return branches


def _bounds(low: float, high: float) -> Lines:
    ends = [(f"≤ {number(high, 10)}", high), (f"≥ {number(low, 10)}", low)]
    return [(text, "plain") for text, end in ends if math.isfinite(end)] or [("none", "minor")]


def block_diagram(design: Design) -> Drawing:
    """Lay out each input's signal from left to right, with its overrides joining from below."""
    branches = {name: _branches(design, name) for name in design.bounds}
    bounds = {name: _bounds(*ends) for name, ends in design.bounds.items()}
    units = design.result.units
    names = {n: _wrapped(n, "strong") + _wrapped(units.get(n, ""), "minor") for n in branches}
    every = [branch for some in branches.values() for branch in some]
    selectors = max(map(len, branches.values())) - 1
    widths = {
        "controlled": _width([b.measured for b in every], "controlled") * bool(design.loops),
        "controller": _width([b.controller for b in every], "controller"),
        "selectors": selectors * (_SELECTOR + _GAP) - _GAP,
        "bounds": _width([*bounds.values()], "bounds"),
        "input": _width([*names.values()], "input"),
    }
    drawing, left, x = Drawing(), {}, float(_PAD)
    for heading, width in widths.items():
        if width > 0:
            drawing.write(x + width / 2, _PAD, [(heading, "minor")])
            left[heading], x = x, x + width + _GAP
    drawing.width, top = x - _GAP + _PAD, float(_LINE + _PAD)

    for name, some in branches.items():
        drawing.shapes.append(Shape([(0, top), (drawing.width, top)], "grid"))
        top += _INPUT_GAP
        levels = []
        for branch in some:
            height = max(_height(branch.measured), _height(branch.controller))
            levels.append(top + height / 2)
            _draw_branch(drawing, branch, levels[-1], left, widths)
            top += height + _ROW_GAP
        y = levels[0]
        x = start = left["controller"] + widths["controller"]
        for k, (branch, level) in enumerate(zip(some[1:], levels[1:], strict=True)):
            at = left["selectors"] + k * (_SELECTOR + _GAP)
            text, middle = [(str(branch.select).upper(), "strong")], at + _SELECTOR / 2
            drawing.signal((x, y), (at, y))
            drawing.signal((start, level), (middle, level), (middle, y + _height(text) / 2))
            drawing.block(at, _SELECTOR, y, text, "override")
            x = at + _SELECTOR
        drawing.signal((x, y), (left["bounds"], y))
        drawing.block(left["bounds"], widths["bounds"], y, bounds[name], "block")
        middle, caption = left["input"] + widths["input"] / 2, _LINE * len(names[name])
        drawing.signal((left["bounds"] + widths["bounds"], y), (middle - 0.8 * _VALVE, y))
        drawing.valve(middle, y)
        drawing.write(middle, y + 2.3 * _VALVE + caption / 2, names[name])
        top = max(top, y + 2.3 * _VALVE + caption) + _INPUT_GAP - _ROW_GAP
    drawing.height = top
    return drawing


def _draw_branch(
    drawing: Drawing, branch: _Branch, y: float, left: dict[str, float], widths: dict[str, float]
) -> None:
    style = "block"
    if branch.measured:
        drawing.block(left["controlled"], widths["controlled"], y, branch.measured, style)
        drawing.signal((left["controlled"] + widths["controlled"], y), (left["controller"], y))
        style = "override" if branch.select else "regular"
    drawing.block(left["controller"], widths["controller"], y, branch.controller, style)
