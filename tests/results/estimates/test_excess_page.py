"""The page on excess deaths runs as it shows, and the study of policies can be put to a fit."""

import pytest

from tests.conftest import ROOT
from tests.project.test_worked_analyses import assert_estimates, follow  # noqa: F401
from validation.answers import policies


@pytest.mark.slow
def test_the_analysis_of_an_epidemic_and_a_policy(follow):  # noqa: F811
    names, findings = follow("excess.md")
    excess, share, effect = (names[x].iloc[0] for x in ("excess", "share", "effect"))
    averted = {"mean": -effect["mean"], "lower": -effect["upper"], "upper": -effect["lower"]}
    assert_estimates(findings, [excess, 100 * share, averted])
    assert f"{excess['observed']:.0f} people died" in findings


@pytest.mark.slow_except("A policy prevents a fifth of the cases")
@pytest.mark.parametrize("name", policies.SIMULATIONS)
def test_every_question_on_a_policy_has_an_answer_near_its_truth(name):
    found = policies.policy_answers(name, 0)
    assert set(found["group"]) == set(policies.QUESTIONS)
    assert found.loc[found["group"] == "By area and period", "right"].min() > 0.8


def test_the_truths_of_policies_owe_nothing_to_the_package():
    source = ROOT / "validation" / "answers" / "policies_truths.py"
    assert "mmodels_pymc" not in source.read_text(encoding="utf-8")
