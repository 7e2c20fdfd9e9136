"""A whole study of a real flowsheet, whose tables have knots at the design point."""

import pytest

pytest.importorskip("tespy", reason="TESPy is in the dev extra")

from benchmarks._verdicts import judge
from benchmarks.flowsheets._cases import studied


def test_a_turbines_cold_end_is_ranked_rightly_despite_its_knots():
    (result,), truth = studied("cold_end", [0])
    found = judge(result, truth.local_model)
    assert found["good"]
    assert found["error"] < 0.25
    assert "steam" in result.checks.kinks
