"""Random lists of terms on random simulated data: each is refused, or works at every stage."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.errors import toml
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from tests.conftest import quick, short_run
from validation.dense import DenseModel, as_cells
from validation.small_maps import wider_study, with_counts

pytestmark = short_run
HALF, NORMAL = mm.Prior("HalfNormal", sigma=0.3), mm.Prior("Normal", sigma=0.3)
N_WRITTEN, N_FITTED = 100, 7


class Chooser:
    """Most of its choices suit the data, so that a fair share of the models are accepted."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, p):
        return bool(self.rng.uniform() < p)

    def data(self):
        pick, chance = self.pick, self.chance
        n_ages, grid = pick(0, 0, 2, 4), pick((1, 1), (2, 2), (2, 3), (3, 3))
        n_periods = pick(1, 2, 3, 5, 6, 6) if n_ages or grid != (1, 1) else 8
        data = wider_study(
            n_periods,
            pick(1, 2, 2, 3),
            n_ages,
            pick(1, 8, 200),
            grid,
            pieces=grid == (3, 3),
            weighted=chance(0.3),
            trials=chance(0.25),
            empty=pick((0, 0), (0, 0), (0, 2), (1, 1)),
            seed=self.rng.integers(1000),
        )
        missing = self.rng.uniform(size=data.shape) < pick(0, 0, 0.15)
        missing[-1] |= len(data.areas) > 1 and chance(0.25)
        return with_counts(data, data.observed, missing, suppress=chance(0.3))

    def main_effect(self, axis, **options):
        spatial = mm.ICAR, mm.IID, *[mm.PCAR, mm.LCAR, mm.BYM, mm.BYM2] * (not options)
        series = mm.RW1, mm.RW2, mm.AR1, mm.IID, mm.Linear
        kind = self.pick(*(spatial if axis == "area" else series))
        if kind in (mm.Linear, mm.RW2):
            options["slope"] = NORMAL
        return kind(**options | ({} if kind is mm.Linear else self.scales()))

    def scales(self):
        return self.pick({}, {}, {}, {"sigma": HALF}, {"rank": 1, "effects": mm.Random(HALF)})

    def interaction(self, axes):
        between = [str(axis) for axis in self.rng.choice(axes, 2, replace=False)]
        kind = self.pick("I", "II", "III", "IV", "IV", *["linear"] * (between[1] != "area"))
        options = self.pick({}, {"shared_sigma": True}, {"correlated": True}, {"correlated": True})
        for axis in {"II": between[1:], "III": between[:1], "IV": between}.get(kind, []):
            if axis == "area":
                options["space"] = self.pick(None, "lcar", "pcar")
            else:
                options[axis] = self.pick(None, "rw1", "rw2", "ar1", mm.AR1(stationary=False))
        sigma = self.pick(None, HALF)
        return mm.Interaction(kind, sigma, scale=self.chance(0.3), between=between, **options)

    def term(self, axes):
        pick, shared = self.pick, {"shared_sigma": self.chance(0.3)}
        axis, column = (
            pick(*axes),
            pick("x", "z", *["w"] * ("area" in axes), *["s"] * ("time" in axes)),
        )
        makers = [
            lambda: mm.Smooth(column, segments=pick(1, 5, 20), **shared),
            lambda: mm.Group(pick("g", "g", column), **shared),
            lambda: mm.Varying(column, axis, structure=pick(None, "iid"), **shared),
            lambda: self.main_effect(axis, over=axis),
            *[lambda: mm.Seasonal(pick(2, 3, 4), **self.scales())] * ("time" in axes),
            *[lambda: self.interaction(axes)] * 2 * (len(axes) > 1),
        ]
        return pick(*makers)()

    def family(self, data):
        pick = self.pick
        regression = {"covariates": pick([], [], ["z"], ["g"])}
        if data.has_trials:
            return pick("binomial", {"kind": "beta-binomial", **regression})
        family = pick(
            "poisson", "poisson", mm.NegativeBinomial(**regression), mm.NormalPoisson(**regression)
        )
        by_outcome = mm.Covariates(["z"], by_outcome=True)
        if self.chance(0.4):
            family = mm.ZeroInflated(family, covariates=pick([], ["x"], by_outcome))
        if self.chance(0.3):
            options = {"covariates": pick([], ["z"], by_outcome), "sigma": pick(None, HALF)}
            family = mm.UnderReported(family, intercept=NORMAL, **options)
        return family

    def model(self, data):
        pick = self.pick
        axes = [x for x, labels in coords_of(data).items() if len(labels) > 1 and x != "outcome"]
        axes = ["area", "time", "age"] if self.chance(0.05) else axes
        options = {
            name: pick("none", self.main_effect(axis), self.main_effect(axis))
            for name, axis in {"spatial": "area", "temporal": "time", "age": "age"}.items()
            if axis in axes and self.chance(0.7)
        }
        if len(axes) > 1 and self.chance(0.8):
            options["interaction"] = pick("none", self.interaction(axes), self.interaction(axes))
        names = pick([], ["x"], ["x", "g"], {"theft": ["x", "g"]})
        intercept = mm.Prior("Normal", mu=-4.5 if data.ages and not data.has_trials else 0, sigma=1)
        return mm.Model(
            **options,
            effects=pick("random", mm.Random(HALF), mm.Fixed(0.3), "shrunk", mm.Wishart(5, 0.02)),
            covariates=mm.Covariates(names, by_outcome=self.chance(0.3), prior=NORMAL),
            intercept=mm.Intercept(shared=self.chance(0.2), prior=intercept),
            family=self.family(data),
            terms=[self.term(axes) for _ in range(pick(0, 1, 2, 2, 3))],
        )


def accepted(seed):
    """A model and its data, or None if it is refused."""
    chooser = Chooser(seed)
    try:
        data = chooser.data()
        model = chooser.model(data)
        Design(model.resolve(data), data)
    except mm.InputError:
        return None
    return model, data


def check_writing(model, data):
    resolved = model.resolve(data)
    assert resolved.resolve(data) == resolved
    for each in (model, resolved):
        read = mm.Model.from_dict(tomllib.loads(f"model = {toml(each.to_dict())}")["model"])
        assert read == each == mm.Model.from_dict(each.to_dict())
        # The default family is written out as the Poisson, which trials then do not change.
        if not data.has_trials or each is resolved:
            assert read.resolve(data) == resolved
        assert str(read) == str(each) and repr(read) == repr(each)


def check_parts(dense, draw, tolerance):
    """The reported terms add up to the log-risk. Returns the values for the dense model."""
    v = {
        name: as_cells(x.to_numpy(), x.dims, dense.data) if "logit_" in name else x.to_numpy()
        for name, x in draw.astype(float).items()
    }
    if dense.family.base.kind != "normal-poisson":  # Its noise is not reported.
        expected = dense.family.log_risk(dense.predictor(v), v)
        np.testing.assert_allclose(v["log_risk"], expected, rtol=tolerance, atol=tolerance)
    return v


def check_simulation(model, data):
    layers = (x for term in Design(model.resolve(data), data).terms for x in term.layers)
    study = model.simulate(data, 1, **{f"sigma_{x.name}": 0.1 for x in layers if not x.scale})
    assert (study.data.observed >= 0).all()
    assert not data.has_trials or (study.data.observed <= data.population).all()
    filled = with_counts(data, np.nan_to_num(data.lower, nan=1))
    check_parts(DenseModel(model.resolve(filled), filled), study.truth, 1e-8)


def check_graphs(model, data):
    assert {"log_risk", "observed"} <= model.build(data, literal=True).named_vars.keys()
    graph = tuned_graph(Design(model.resolve(data), data))
    space, rng = FlatModel(graph.model, graph.innovations), np.random.default_rng(0)
    density = space.log_density()
    assert not space.declined
    point, evaluate = rng.normal(0, 0.3, density.n_inputs), density.evaluator()
    value, *gradient = evaluate(point[None])[0]
    steps = 1e-5 * np.eye(len(point))
    slopes = (evaluate(point + steps)[:, 0] - evaluate(point - steps)[:, 0]) / 2e-5
    assert np.isfinite(value)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)


def check_fit(model, data, folder):
    fit = quick(model, data, chains=1, draws=10, tune=15, cores=1)
    fit.save(folder / "fit.nc")
    loaded = mm.load(folder / "fit.nc")
    assert loaded.model == fit.model and loaded.summary().equals(fit.summary())
    xr.testing.assert_equal(loaded.tree, fit.tree)
    dense = DenseModel(fit.model, data)
    v = check_parts(dense, loaded.tree["posterior"].to_dataset().isel(chain=0, draw=-1), 1e-4)
    found = loaded.tree["log_likelihood/observed"]
    assert np.isfinite(found).all()
    if not fit.criteria.integrated:
        plain = dense.family.log_likelihood(v["log_risk"], v)[data.in_likelihood]
        np.testing.assert_allclose(found[0, -1], plain, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_a_fair_share_is_accepted_and_each_of_those_is_written_read_and_simulated():
    cases = list(filter(None, map(accepted, range(N_WRITTEN))))
    assert 0.4 * N_WRITTEN < len(cases) < N_WRITTEN
    for model, data in cases:
        check_writing(model, data)
        check_simulation(model, data)


@pytest.mark.slow_except("6")
@pytest.mark.parametrize("seed", range(N_FITTED))
def test_an_accepted_model_has_a_right_gradient_and_survives_saving(seed, tmp_path):
    model, data = next(filter(None, (accepted([seed, attempt]) for attempt in range(100))))
    check_graphs(model, data)
    check_fit(model, data, tmp_path)
