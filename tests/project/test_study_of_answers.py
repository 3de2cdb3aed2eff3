"""The study of answers can fail, and its right values owe nothing to the package."""

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from validation.answers import scoring, simulation, study
from validation.answers.right_values import TrueFit
from validation.answers.truths import TRUTHS

LEVEL = 1e-5  # About that of each test in the study.


def noisy_table(values, rng, error=0.02, stated_error=0.02):
    """Estimates of some values, whose intervals are right if the stated error is the real one."""
    table = (values * np.exp(rng.normal(0, error, len(values)))).rename("mean").reset_index()
    reach = np.exp(1.96 * stated_error)
    return table.assign(lower=table["mean"] / reach, upper=table["mean"] * reach)


def scored(scores, truth="truth", said=""):
    rows = pd.DataFrame(scores).assign(truth=truth, number=range(len(scores)))
    return rows.assign(group="Contrasts", question="q", is_raw_right=True, said=said, cautions="")


@pytest.fixture(scope="module")
def ageing():
    return [TrueFit(simulation.ageing(np.random.default_rng(n))) for n in range(20)]


@pytest.mark.parametrize(
    ("standard", "stated_error", "misses"),
    [("esp2013", 0.02, False), (None, 0.02, True), ("esp2013", 0.01, True), ("esp2013", 0.1, True)],
    ids=["right", "crude", "too narrow", "too wide"],
)
def test_only_a_right_answer_passes_against_a_standardised_truth(
    ageing, standard, stated_error, misses
):
    rng, scores = np.random.default_rng(0), []
    for true in ageing:
        table = noisy_table(true.estimate(standard=standard).table(), rng, 0.02, stated_error)
        scores.append(scoring.coverage(table, true.estimate(standard="esp2013").table()))
    assert bool(study.judged("truth", scored(scores), LEVEL).misses) == misses


def test_a_row_that_is_lacking_or_invented_is_wrong(ageing):
    truth = ageing[0].aggregate(["area"])
    table = noisy_table(truth, np.random.default_rng(0), error=0)
    assert scoring.coverage(table, truth).right == 1
    assert scoring.coverage(table[4:], truth).right == 0.75
    assert scoring.coverage(table, truth[4:]).right == 0.75


def test_a_list_is_scored_by_its_false_rows(ageing):
    relative = ageing[0].estimate("smr", ["area"]).relative()
    table = relative.table().rename("mean").reset_index().sort_values("mean")
    assert scoring.true_discoveries(table[-3:], relative.hotspots()).right == 1
    assert scoring.true_discoveries(table.iloc[[0, -1]], relative.hotspots()).right == 0.5


def test_right_values_of_a_table_small_enough_to_check():
    cells = pd.DataFrame(
        {"area": list("aabb"), "age": ["0-64", "65+"] * 2, "offset": [900, 100, 500, 500]}
    ).assign(mean=[9, 10, 10, 100], cases=0, observed=0)
    true = TrueFit(cells)

    def by_area(*arguments, **options):
        return true.estimate(*arguments, by=["area"], **options).table().tolist()

    assert by_area("risk") == pytest.approx([0.019, 0.11])
    assert by_area("risk", standard="esp2013")[0] == pytest.approx(0.805 * 0.01 + 0.195 * 0.1)
    assert by_area("risk", standard="study")[1] == pytest.approx(0.7 * 0.02 + 0.3 * 0.2)
    assert by_area("smr")[0] == pytest.approx(19 / (900 * 19 / 1400 + 100 * 110 / 600))
    dying = 65 * 0.01 / (1 + 32.5 * 0.01)
    assert by_area("life-expectancy")[0] == pytest.approx(65 - 32.5 * dying + (1 - dying) / 0.1)
    assert by_area("years-lost", before=65) == pytest.approx([32.5 * 0.01, 32.5 * 0.02])
    halves = true.estimate("risk", []).inequality("area").table()  # They lie at ¼ and ¾.
    assert halves.item() == pytest.approx(2 * (0.11 - 0.019))


@pytest.mark.parametrize(("always", "n_misses"), [(False, 4), (True, 1)])
def test_cautions_miss_if_they_never_fire_or_always_do(always, n_misses):
    said = study.PREDICTIVE if always else ""
    found = pd.concat(scored([scoring.Score(1)] * 20, truth.name, said) for truth in TRUTHS)
    assert sum(len(row.misses) for row in study.caution_rows(found)) == n_misses


@pytest.mark.parametrize("name", ["simulation", "right_values"])
def test_the_truth_is_made_without_the_package(name):
    source = (ROOT / "validation" / "answers" / f"{name}.py").read_text(encoding="utf-8")
    assert "mmodels_pymc" not in source and "from validation" not in source


@pytest.mark.slow
def test_every_question_can_be_put_to_a_fit():
    found = study.answers(TRUTHS[0], 0)
    assert set(found["group"]) == set(study.GROUPS)
    assert found["is_raw_right"].all()
    assert found["right"].mean() > 0.8


def test_a_hot_spot_of_an_age_group_is_high_against_its_true_rate_and_not_its_crude_one():
    cells = pd.DataFrame({"area": list("aabb"), "age": ["0-64", "65+"] * 2, "offset": 100})
    # By chance the young have far more deaths than their means, and the old far fewer.
    true = TrueFit(cells.assign(mean=[1, 10, 2, 20], observed=[4, 5, 4, 5], is_absent=False))
    assert true.hotspots().droplevel("all").to_dict() == {
        ("a", "0-64"): False,
        ("a", "65+"): False,
        ("b", "0-64"): True,
        ("b", "65+"): True,
    }
