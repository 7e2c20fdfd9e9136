import pytest

from tests.simulators.cases import NO_LICENCE, SMALL, proii
from tests.simulators.helpers import logged


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize("file", ["plant.prz", "plant.inp"])
def test_both_bindings_and_both_kinds_of_file(com, tmp_path, is_raw, file):
    outputs = {"y": "Flash/F1/y", "top": "Stream/TOP/1/TotalComposition[1]"}
    with proii(tmp_path, SMALL | {"is_raw": is_raw}, outputs=outputs, file=file) as simulator:
        assert simulator.run({"x": 3}).outputs == {"y": 9, "top": 0.75}
    assert logged(tmp_path / "seats.log") == ["taken", "released"]
    assert [path.name for path in tmp_path.glob("plant.*")] == [file]


@pytest.mark.parametrize("is_raw", [False, True])
def test_every_faulty_variable_is_named_before_any_run(com, tmp_path, is_raw):
    inputs = {"x": "Stream/FED/x", "top": "Stream/TOP/1/TotalComposition[0]", "w": "Flash/F1/y"}
    outputs = {"a": "Flash/F11/y", "b": "Flash/F1/q", "c": "Stream/TOP/1/TotalComposition"}
    with pytest.raises(ValueError, match=r"plant\.prz") as caught:
        proii(tmp_path, SMALL | {"is_raw": is_raw}, inputs, outputs).open()
    expected = [
        "input 'x': Stream/FED/x does not exist: there is no Stream 'FED'. Did you mean 'FEED'?",
        "input 'top': Stream/TOP/1/TotalComposition[0] rejected the value 0.25",
        "input 'w': Flash/F1/y rejected the value",
        "Did you mean 'F1'?",
        "output 'b': Flash/F1/q cannot be read",
        "is an array of 2; add an index",
    ]
    for line, words in zip(str(caught.value).splitlines()[1:], expected, strict=True):
        assert words in line
    assert not logged(tmp_path / "solves.log")


def test_a_lost_licence_is_not_mistaken_for_convergence(com, tmp_path):
    with proii(tmp_path) as simulator:
        run = simulator.run({"x": NO_LICENCE})
    assert run.status == "crashed"
    assert "no licence (code -2). SECURITY CHECK FAILED" in run.message


def test_a_malformed_address_is_refused_at_once(tmp_path):
    with pytest.raises(ValueError, match=r"'x' is 'FEED\.Temperature'.*Class/Object/Attribute"):
        proii(tmp_path, inputs={"x": "FEED.Temperature"})
