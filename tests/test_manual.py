"""Every example of the README and the manual runs, and gives what is shown beside it."""

import os
import re

import pytest

from tests import manual
from tests.manual import PAGES, ROOT

EXTRAS = {
    "casadi",
    "cyipopt",
    "distributed",
    "fmpy",
    "matplotlib",
    "openpyxl",
    "pandas",
    "pyomo",
    "pyscipopt",
    "control",
}


def examples(page):
    return [example.code for example in manual.parse(page)]


def run_page(page):
    try:
        return manual.run(page)
    except ImportError as error:
        missing = (getattr(error.__cause__ or error, "name", None) or "").partition(".")[0]
        if missing not in EXTRAS:
            raise
        pytest.skip(f"an example needs {missing}")


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page):
    ran = run_page(page)
    if os.environ.get("SOCSURROGATE_LOWER_BOUNDS"):
        return  # The digits and run counts on the pages are those of current NumPy and SciPy.
    faults = manual.stale(page, ran)
    assert not faults, "\n".join([*faults, f"Run {manual.REMEDY} {page.relative_to(ROOT)}"])
    if page.name == "README.md" and not ran[0].output_at:
        promised = re.findall(r"^print\(.*\) +# (.*)$", ran[0].code, re.M)
        assert ran[0].printed.splitlines() == promised != []


def test_every_picture_belongs_to_one_example():
    shown = [path.resolve() for page in PAGES for e in manual.parse(page) for path in e.pictures]
    assert sorted(shown) == sorted((ROOT / "docs").rglob("pictures/*"))


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("loss 0.26001\n-----\n", "loss    0.26\n--------\n", True),
        ("[-0.  1.]", "[0. 1.]", True),
        ("3.1e-16", "-2e-15", True),
        ("1.2e+03, 0.57", "1.3e+03, 0.58", True),
        ("0.26", "0.29", False),
        ("0.26", "-0.26", False),
        ("1e-05", "1e-07", False),
        ("1,157 runs", "1,158 runs", False),
        ("46 simulator runs, loss 4.38", "52 simulator runs, loss 4.38", True),
        ("46 simulator runs, loss 4.38", "46 simulator runs, loss 4.5", False),
        ("46 simulator runs", "92 simulator runs", False),
        ("hold F200", "hold F201", False),
        ("reliable", "not reliable", False),
        ("1.5", "1.5 2.5", False),
    ],
)
def test_only_spacing_and_last_digits_may_differ(shown, printed, same):
    assert manual.agree(shown, printed) == same


PAGE = """
```python
import matplotlib.pyplot as plt
print("slope", 2.0)
plt.plot([0, 1, 2], [1, 3, 5.0]);
```

![A line](pictures/line.png)

```sh
socsurrogate check evaporator
```

```output
```
"""


def test_a_page_is_refreshed_and_goes_stale(tmp_path):
    pytest.importorskip("matplotlib")
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    assert len(manual.stale(page, manual.run(page), refresh=True, add=True)) == 3
    fresh = page.read_text(encoding="utf-8")
    assert "```output\nslope 2.0\n```" in fresh and "evaporator" in fresh
    for old, new, count in [("5.0]", "5.0001]", 0), ("5.0]", "5.2]", 1), (", 2.0)", ", 2.5)", 1)]:
        page.write_text(fresh.replace(old, new), encoding="utf-8")
        assert len(manual.stale(page, manual.run(page))) == count
    loose = page.read_text(encoding="utf-8").replace("![", "<!-- tolerance: 30 % -->\n![")
    page.write_text(loose, encoding="utf-8")
    assert not manual.stale(page, manual.run(page))
