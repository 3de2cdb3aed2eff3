"""Both graphs against the dense model, for any list of terms on any axes. Data are simulated."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.inference.reparam import covariance
from mmodels_pymc.linalg import matrices
from tests.graph.test_density_of_m_models import Comparison, LiteralComparison
from tests.model.test_gaussian import LINKS, survey
from tests.support.against_dense import Pair
from validation.small_maps import wider_study, with_counts

HALF, NORMAL = mm.Prior("HalfNormal", sigma=0.7), mm.Prior("Normal", mu=0.1, sigma=0.5)
RECORDED = mm.Prior("Normal", mu=1, sigma=0.5)
AREA_AGE, AGE_TIME, TIME_AGE = ("area", "age"), ("age", "time"), ("time", "age")
ALL_AXES, SMALL_CUBE = ("area", "time", "age"), {"grid": (2, 2), "n_periods": 3, "n_ages": 3}
ONE_AREA, PIECES = {"grid": (1, 1)}, {"grid": (3, 3), "pieces": True}
INCOMPLETE = {"size": 3, "incomplete": True}
Cross = mm.Interaction


def study(incomplete=False, gaps=False, **options):
    data = wider_study(**options)
    missing = incomplete & (np.random.default_rng(0).uniform(size=data.shape) < 0.12)
    if gaps:
        missing[1, 1:3] = missing[4, 0, ..., 1] = missing[5, 2] = True
    return with_counts(data, data.observed, missing, suppress=incomplete)


CASES = {
    "columns-beta-binomial": (
        mm.Model(
            interaction="none",
            family="beta-binomial",
            terms=[mm.Smooth("x"), mm.Group("g"), mm.Varying("x"), mm.Seasonal(3)],
        ),
        INCOMPLETE | {"trials": True, "weighted": True},
    ),
    "columns-shared-zero-inflated": (
        mm.Model(
            "none",
            family=mm.ZeroInflated(covariates=["w", "g"]),
            terms=[
                mm.Smooth("s", segments=3, sigma=HALF, shared_sigma=True),
                mm.Varying("z", "time", structure="iid"),
                mm.Varying("x", structure="iid", shared_sigma=True),
                mm.Varying("z", "area"),
            ],
        ),
        INCOMPLETE | PIECES | {"n_periods": 4},
    ),
    "season-of-rank-1-trend-beside-rw1": (
        mm.Model(
            interaction="I",
            family="zero-inflated-negative-binomial",
            covariates={"theft": ["x"], "fraud": ["x", "g"]},
            terms=[mm.Seasonal(4, rank=1), mm.Linear(slope=NORMAL), mm.IID(over="area")],
        ),
        INCOMPLETE | {"n_outcomes": 3, "n_periods": 6, "grid": (2, 2)},
    ),
    "under-reported": (
        mm.Model(
            mm.BYM2(shared_mixing=True),
            "linear",
            "linear",
            family=mm.UnderReported(covariates=["w"], intercept=RECORDED, sigma=HALF),
            covariates="x",
            terms=[mm.AR1(), mm.Seasonal(2, sigma=HALF)],
        ),
        INCOMPLETE | {"weighted": True},
    ),
    "under-reported-zero-inflated-noise": (
        mm.Model(
            interaction="none",
            family=mm.UnderReported(
                mm.ZeroInflated(mm.NormalPoisson(), intercept=NORMAL),
                covariates=mm.Covariates(["z"], by_outcome=True),
                intercept=RECORDED,
            ),
        ),
        INCOMPLETE | {"n_periods": 3},
    ),
    "shrunk": (
        mm.Model("lcar", "rw1", Cross("I", correlated=True), "shrunk", terms=[mm.Seasonal(3)]),
        {"n_outcomes": 3, "n_periods": 4, "grid": (2, 2)},
    ),
    "shrunk-one-outcome-dispersion": (
        mm.Model(effects="shrunk", family=mm.ZeroInflated(mm.NegativeBinomial(covariates=["z"]))),
        {"n_outcomes": 1},
    ),
    "correlated-IV-gaps": (
        mm.Model(interaction=Cross("IV", correlated=True, scale=True)),
        PIECES | {"size": 1000, "gaps": True, "n_periods": 4, "weighted": True},
    ),
    "correlated-lcar-ar1-gaps": (
        mm.Model("none", "none", Cross("IV", HALF, space="lcar", time="ar1", correlated=True)),
        {"size": 1000, "gaps": True, "n_periods": 4},
    ),
    "correlated-pcar-rw2": (
        mm.Model("iid", "rw2", Cross("IV", space="pcar", correlated=True), mm.Fixed(0.5)),
        PIECES | {"n_periods": 4, "weighted": True},
    ),
    "lcar-III-and-correlated-II": (
        mm.Model(
            interaction=Cross("III", space=mm.LCAR(mixing=mm.PC(0.5, 0.8))),
            terms=[Cross("II", correlated=True)],
        ),
        {"n_periods": 4},
    ),
    "ages-three-interactions": (
        mm.Model(
            interaction="IV",
            terms=[Cross("III", between=AREA_AGE), Cross("IV", between=AGE_TIME, correlated=True)],
            covariates="x",
        ),
        INCOMPLETE | {"n_ages": 3, "n_periods": 3},
    ),
    "ages-rw2-by-area": (
        mm.Model(
            age="rw2",
            interaction=Cross("II", between=AREA_AGE),
            terms=[Cross("II", between=AGE_TIME, time="ar1"), mm.Varying("x", "age")],
            family="binomial",
        ),
        {"n_ages": 4, "n_periods": 3, "trials": True},
    ),
    "ages-slopes": (
        mm.Model(
            age="iid",
            interaction=Cross("linear", between=AREA_AGE, correlated=True),
            terms=[mm.Linear(over="age"), Cross("linear", between=TIME_AGE)],
        ),
        {"n_ages": 3, "n_periods": 3},
    ),
    "one-area-rw2-both": (
        mm.Model(temporal="rw2", age="rw2", interaction=Cross("IV", between=AGE_TIME)),
        ONE_AREA | {"n_ages": 4},
    ),
    "one-area-rw2-last": (
        mm.Model(age="rw2", interaction=Cross("IV", between=TIME_AGE, correlated=True)),
        ONE_AREA | {"n_ages": 4},
    ),
    "one-area-rw2-first": (
        mm.Model(temporal="rw2", interaction=Cross("IV", between=AGE_TIME, age="ar1")),
        ONE_AREA | {"n_ages": 4},
    ),
    "one-area-rw2-last-alone": (
        mm.Model(temporal="none", interaction=Cross("III", between=AGE_TIME, age="rw2")),
        ONE_AREA | {"n_ages": 4},
    ),
    "one-area-ar1-both": (
        mm.Model(age="ar1", interaction=Cross("IV", between=AGE_TIME, age="ar1", time="ar1")),
        ONE_AREA | INCOMPLETE | {"n_ages": 4},
    ),
    "three-axes-IV": (
        mm.Model(terms=[Cross("IV", between=ALL_AXES, scale=True)]),
        SMALL_CUBE | INCOMPLETE,
    ),
    "three-axes-I-correlated": (
        mm.Model(interaction=Cross("I", between=ALL_AXES, correlated=True)),
        SMALL_CUBE,
    ),
    "three-axes-II-rw2": (
        mm.Model(temporal="rw2", interaction=Cross("II", between=ALL_AXES, age="rw2")),
        SMALL_CUBE | {"n_ages": 4},
    ),
    "three-axes-correlated-lcar-ar1-empty-periods": (
        mm.Model(
            interaction=Cross(
                "IV", between=ALL_AXES, space="lcar", time="ar1", age="ar1", correlated=True
            )
        ),
        SMALL_CUBE | {"n_ages": 2, "empty": (1, 1)},
    ),
    "named-beside-bym2": (
        mm.Model(
            mm.BYM2(shared_mixing=True),
            interaction="none",
            terms=[
                mm.BYM2(shared_mixing=True, rank=1, name="shared"),
                mm.LCAR(shared_mixing=True, name="second"),
            ],
        ),
        INCOMPLETE | {"n_periods": 3},
    ),
    "named-in-slots": (
        mm.Model(
            mm.ICAR(rank=1, name="shared"),
            mm.AR1(name="shocks"),
            "none",
            terms=[mm.PCAR(shared_mixing=True), mm.LCAR(shared_mixing=True), mm.RW2(name="bends")],
        ),
        {"n_periods": 4},
    ),
    "shared-component": (
        mm.Model(
            mm.BYM2(effects="independent"),
            mm.RW1(effects="independent", sigma=HALF),
            "none",
            terms=[mm.ICAR(rank=1, name="shared")],
        ),
        {"n_periods": 3, "n_outcomes": 3, "empty": (0, 1)},
    ),
    "cohort-rw2": (mm.Model(interaction="none", terms=[mm.Cohort()]), SMALL_CUBE | INCOMPLETE),
    "cohort-iid-rank-1": (
        mm.Model(interaction="none", terms=[mm.Cohort("iid", rank=1)]),
        ONE_AREA | {"n_ages": 2, "n_periods": 12},
    ),
    # Empty periods are in the dense covariances, so these hold their conditional priors too.
    "empty-periods-correlated": (
        mm.Model(
            interaction=Cross("IV", correlated=True),
            terms=[mm.Seasonal(3), mm.Varying("x", "time"), mm.Smooth("s", segments=4)],
        ),
        {"n_periods": 4, "empty": (1, 2), "grid": (2, 2)},
    ),
    "empty-periods-cohorts": (
        mm.Model(terms=[mm.Cohort(sigma=HALF), mm.Cohort("iid"), mm.Cohort("rw1")]),
        ONE_AREA | {"n_ages": 2, "n_periods": 4, "empty": (1, 2)},
    ),
    "empty-periods-lcar": (
        mm.Model(
            temporal="rw2",
            interaction=Cross("IV", space="lcar", time="ar1"),
            terms=[mm.Varying("x", "time", structure="iid"), Cross("II", between=AGE_TIME)],
        ),
        {"n_periods": 4, "empty": (0, 2), "grid": (2, 2), "n_ages": 2},
    ),
}
SPARSE = [
    "columns-beta-binomial",
    "columns-shared-zero-inflated",
    "season-of-rank-1-trend-beside-rw1",
    "correlated-IV-gaps",
    "correlated-lcar-ar1-gaps",
    "correlated-pcar-rw2",
    "ages-three-interactions",
    "one-area-rw2-both",
    "one-area-ar1-both",
    "three-axes-IV",
    "cohort-rw2",
    "named-beside-bym2",
]
LONG = ["lcar-III-and-correlated-II", "ages-rw2-by-area", "empty-periods-lcar", "shrunk"]


def spread_of_gaps(name, literal=False):
    model, options = CASES[name]
    return np.ptp(Pair(model, study(**options), literal).gaps())


@pytest.mark.slow_except(
    "columns-beta-binomial-tuned",
    "under-reported-zero-inflated-noise-literal",
    "ages-three-interactions-tuned",
    "shrunk-one-outcome-dispersion-tuned",
)
@pytest.mark.parametrize("literal", [True, False], ids=["literal", "tuned"])
@pytest.mark.parametrize("name", CASES)
def test_both_graphs_have_the_dense_density(name, literal):
    assert spread_of_gaps(name, literal) < 2e-6


@pytest.mark.slow_except("correlated-IV-gaps")
@pytest.mark.parametrize("name", SPARSE)
def test_the_sparse_path_has_it_too(name, sparse_path):
    assert spread_of_gaps(name) < 1e-4  # Its log-determinants are tabulated.


@pytest.mark.slow_except("lcar-III-and-correlated-II")
@pytest.mark.parametrize("name", LONG)
def test_long_series_have_it_too(name, monkeypatch):
    monkeypatch.setattr(matrices, "LONG_SERIES", 0)
    assert spread_of_gaps(name) < 2e-6


@pytest.mark.slow_except("pcar")
@pytest.mark.parametrize("spatial", ["pcar", "lcar", "bym"])
def test_weights_enter_the_terms_that_have_a_mixing_parameter_or_two_halves(spatial):
    data = study(n_periods=1, n_outcomes=1, weighted=True, **PIECES)
    assert 0 < data.neighbours.row_sums[1:].min() < 1
    for comparison in (Comparison, LiteralComparison):
        assert np.ptp(comparison(mm.Model(spatial), data).gaps()) < 2e-6


@pytest.mark.slow_except("logit-tuned", "identity-literal")
@pytest.mark.parametrize("literal", [True, False], ids=["literal", "tuned"])
@pytest.mark.parametrize("link", LINKS)
def test_values_with_known_variances_have_it_too(link, literal):
    model = mm.Model(mm.BYM2(shared_mixing=True), covariates="x", family=mm.Gaussian(link=link))
    data, _ = survey(link, n_periods=3, grid=(2, 3))
    assert np.ptp(Pair(model, data, literal).gaps()) < 2e-6


def test_the_comparison_notices_a_dropped_jacobian(monkeypatch):
    monkeypatch.setattr(covariance, "add_jacobian", lambda *_: None)
    assert spread_of_gaps("shrunk-one-outcome-dispersion") > 0.01
