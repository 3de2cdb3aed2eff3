"""A message names its remedy in the form that the user is typing."""

import pickle
import shlex
import tomllib

import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.errors import option, remedy, worded, working_in

OPTIONS = {"exclude": {"County Code": ["O'Neil", "Évora"]}, "area": ["a", "b"], "rates": True}


def test_each_form_can_be_pasted():
    assert eval(f"dict({option(**OPTIONS)})") == OPTIONS
    with working_in("keys"):
        assert tomllib.loads(option(**OPTIONS).replace(" and ", "\n")) == OPTIONS
    with working_in("flags"):
        assert shlex.split(remedy("Use", **OPTIONS))[1:] == [
            *("--exclude", "County Code=O'Neil", "--exclude", "County Code=Évora"),
            *("--area", "a,b", "--rates"),
        ]


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("arguments", "Set rates=True, or draws=40."),
        ("flags", "Set --rates, or --draws 40"),
        ("keys", "Set rates = true, or draws = 40"),
    ],
)
def test_text_in_two_forms_keeps_one(form, text):
    both = "Set rates=True (--rates), or draws=40 (--draws 40)."
    with working_in(form):
        assert worded(both) == text
        error = mm.InputError(both)
    assert str(pickle.loads(pickle.dumps(error))) == text


def test_a_command_names_flags_and_python_names_arguments(tmp_path, capsys):
    (path := tmp_path / "c.csv").write_text("district,observed,expected\na,1,1\n")
    assert main(["check", str(path)]) == 2
    message = capsys.readouterr().err
    assert "--area" in message and "area=" not in message
    with pytest.raises(mm.InputError, match="area=") as error:
        mm.read_data(path)
    assert "--area" not in str(error.value)
