"""Every example of a release's manual runs unchanged."""

import re
import shlex

import pytest

from tests.release.interface import command_parser
from tests.release.record import RELEASES
from tests.test_manual import PAGES, examples, run_page

FROZEN = [page for release in RELEASES for page in sorted(release.glob("manual/*"))]


def is_run_elsewhere(page):
    """Whether a page of today's manual, or of a later release's, has these examples in order."""
    wanted = examples(page)
    for other in [*PAGES, *FROZEN[FROZEN.index(page) + 1 :]]:
        remaining = iter(examples(other))
        if all(example in remaining for example in wanted):
            return True
    return False


@pytest.mark.parametrize("page", FROZEN, ids=lambda page: f"{page.parts[-3]}-{page.stem}")
def test_the_examples_of_a_released_page_run(page):
    for line in re.findall(r"^socsurrogate (.*)", page.read_text(encoding="utf-8"), re.M):
        assert command_parser().parse_args(shlex.split(line, comments=True)).command
    if not is_run_elsewhere(page):
        run_page(page)
