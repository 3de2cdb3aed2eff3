"""Any term of a resolved model as one dense covariance, and a dense matrix to the cells.

Like `literal`, this shares no code with the package's graph. A term's values have the layout of
the posterior: its axes in the order area, time, age, and then the outcomes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from validation import dense_lags, literal

OWN_AXES = {"spatial": "area", "temporal": "time", "age": "age"}


def named(template: str, name: str) -> str:
    """A parameter's name, which keeps any subject of its term in brackets at the end."""
    stem, *rest = name.partition("[")
    return template.format(stem) + "".join(rest)


def terms_by_name(model: Any, data: Any) -> dict[str, Any]:
    """The terms of a resolved model, under the names that the manual gives them."""
    slots = {slot: getattr(model, slot) for slot in (*OWN_AXES, "interaction")}
    filled = {slot: x for slot, x in slots.items() if x and (slot != "age" or data.ages)}
    found = {getattr(x, "name", None) or slot: x for slot, x in filled.items()}
    for term in model.terms:
        if hasattr(term, "between"):
            axes = ":".join(term.between or ("area", "time"))
            names = [f"interaction[{axes}]", f"interaction[{axes}:{term.type}]"]
        elif hasattr(term, "column"):
            over = getattr(term, "over", "")
            names = [f"{term.kind}[{term.column}]", f"{term.kind}[{term.column}:{over}]"]
        elif hasattr(term, "over"):
            names = [getattr(term, "name", None) or f"{term.kind}[{term.over}]"]
        else:
            names = [term.kind, f"{term.kind}[{getattr(term, 'period', None) or term.structure}]"]
        found[next(name for name in names if name not in found)] = term
    return found


@dataclass
class DenseTerm:
    """A term of a model.

    Attributes
    ----------
    choice
        The term as it is written.
    design_matrix : (*cells, n)
        What each of an outcome's n values adds to each cell.
    covariance
        That of one column's values at unit scale, given the parameters. A trend has none.
    thetas
        The structure that has each parameter, by the parameter's name.
    flat : (n, k), optional
        Directions in which the prior is flat.
    slope : tuple, optional
        The name, the prior and the regressor (n,) of a trend that its values include.
    """

    name: str
    choice: Any
    axes: tuple[str, ...]
    design_matrix: np.ndarray
    covariance: Callable[[dict[str, Any]], np.ndarray] | None
    thetas: dict[str, Any] = field(default_factory=dict)
    flat: np.ndarray | None = None
    slope: tuple[str, Any, np.ndarray] | None = None

    @property
    def variable(self) -> str:
        """What a posterior calls its values."""
        return "age_term" if self.name == "age" else self.name

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Its part of the predictor."""
        return np.einsum("...jn,nj->...j", self.design_matrix, values.reshape(-1, values.shape[-1]))


class Layout:
    """The axes of some data, and the terms of a model on them."""

    def __init__(self, model: Any, data: Any) -> None:
        self.model, self.data, self.used = model, data, data.in_likelihood
        self.axes = ("area", "time", *["age"] * bool(data.ages))
        self.sizes = dict(zip(self.axes, data.shape, strict=False))
        self.places = dict(zip(self.axes, np.indices(data.shape), strict=False))
        self.neighbours = data.neighbours.adjacency.toarray()
        # Constraints and scaling run over these levels: in time, from the first count to the last.
        self.inside = {axis: np.ones(size, dtype=bool) for axis, size in self.sizes.items()}
        times, counted = np.arange(self.sizes["time"]), self.places["time"][self.used]
        self.inside["time"] = (counted.min() <= times) & (times <= counted.max())

    def terms(self) -> list[DenseTerm]:
        """All the terms. A linear trend is reported within the first term on its axis."""
        found: list[DenseTerm] = []
        for name, choice in terms_by_name(self.model, self.data).items():
            if dense_lags.listed_columns(choice):  # They are in the regression.
                continue
            makers = {
                "Interaction": self._interaction,
                "Seasonal": self._seasonal,
                "Cohort": self._cohort,
                "Smooth": self._smooth,
                "Group": self._group,
                "Varying": self._varying,
                "Lagged": self._lagged,
            }
            term = makers.get(type(choice).__name__, self._main_effect)(name, choice)
            hosts = [other for other in found if other.axes == term.axes]
            if term.covariance is None and hosts:
                hosts[0].slope = term.slope
            else:
                found.append(term)
        return found

    def _line(self, axis: str) -> np.ndarray:
        return np.arange(self.sizes[axis]) - np.flatnonzero(self.inside[axis]).mean()

    def _indicators(self, *axes: str) -> np.ndarray:
        shape = [self.sizes[axis] for axis in axes]
        return np.eye(np.prod(shape))[np.ravel_multi_index([self.places[x] for x in axes], shape)]

    def _centred(self, covariance: np.ndarray, *axes: str) -> np.ndarray:
        inside = reduce(np.kron, [self.inside[axis] for axis in axes])
        centring = np.eye(len(inside)) - inside / inside.sum()
        return centring @ covariance @ centring.T

    def _structure(self, axis: str, kind: str, scale: bool, side: Any, theta: Any) -> np.ndarray:
        """A structure's covariance along an axis. Only an intrinsic one sums to zero."""
        size, inside, weights = self.sizes[axis], self.inside[axis], self.neighbours
        if kind in ("rw1", "rw2"):
            order, n = int(kind[-1]), int(inside.sum())
            # Empty periods given the others, from the precision of the whole walk.
            differences = np.diff(np.eye(size), order, axis=0)
            precision, outside = differences.T @ differences, np.ix_(~inside, ~inside)
            means, rest = np.eye(size)[:, inside], np.zeros((size, size))
            rest[outside] = np.linalg.inv(precision[outside])
            means[~inside] = -rest[outside] @ precision[np.ix_(~inside, inside)]
            within = literal.walk(n, order, False)
            unit = literal.geometric_mean(np.diag(within)) if scale else 1
            return (means @ within @ means.T + rest) / unit
        laplacian, eye = np.diag(weights.sum(axis=1)) - weights, np.eye(size)
        return {
            "iid": lambda: eye,
            "ar1": lambda: literal.autoregression(size, theta, side.stationary),
            "icar": lambda: literal.intrinsic(weights, scale),
            "pcar": lambda: np.linalg.inv(np.diag(literal.row_sums(weights)) - theta * weights),
            "lcar": lambda: np.linalg.inv(theta * laplacian + (1 - theta) * eye),
            "bym2": lambda: theta * literal.intrinsic(weights, True) + (1 - theta) * eye,
        }[kind]()

    def _main_effect(self, name: str, choice: Any) -> DenseTerm:
        axis = choice.over or OWN_AXES[name]
        key = named("{}_rho" if choice.kind == "ar1" else "{}_mixing", name)
        key = "mixing" if key == "spatial_mixing" else key
        scale = axis == "age" or getattr(choice, "scale", False)

        def covariance(v: dict[str, Any]) -> np.ndarray:
            own = self._structure(axis, choice.kind, scale, choice, v.get(key))
            return self._centred(own, axis) if getattr(choice, "centre", False) else own

        term = DenseTerm(name, choice, (axis,), self._indicators(axis), covariance)
        if choice.kind == "ar1" or hasattr(choice, "mixing"):
            term.thetas[key] = choice
        if hasattr(choice, "slope"):
            term.slope = "slope" if axis == "time" else "age_slope", choice.slope, self._line(axis)
        if choice.kind == "linear":
            term.covariance = None
        return term

    def _interaction(self, name: str, choice: Any) -> DenseTerm:
        first, *rest = choice.between or ("area", "time")
        axes = tuple(axis for axis in self.axes if axis in (first, *rest))
        if choice.type == "linear":
            (second,) = rest
            parts = {first: self._centred(np.eye(self.sizes[first]), first)}
            parts[second] = np.outer(self._line(second), self._line(second))
            whole = np.kron(*map(parts.get, axes))
            return DenseTerm(name, choice, axes, self._indicators(*axes), lambda v: whole)

        structured = {"I": [], "II": rest, "III": [first], "IV": [first, *rest]}[choice.type]
        sides = {"area": choice.space, "time": choice.time, "age": choice.age}
        mains = {"time": self.model.temporal, "age": self.model.age} if len(axes) == 2 else {}
        kinds, keys = dict.fromkeys(axes, "iid"), {}
        for axis in (axis for axis in axes if axis in structured):
            walk = "rw2" if getattr(mains.get(axis), "kind", None) == "rw2" else "rw1"
            kinds[axis] = getattr(sides[axis], "kind", "icar" if axis == "area" else walk)
            if kinds[axis] in ("lcar", "pcar"):
                keys[axis] = named("{}_mixing", name)
            elif kinds[axis] == "ar1":
                keys[axis] = named("{}_age_rho" if "time" in keys else "{}_rho", name)

        def covariance(v: dict[str, Any]) -> np.ndarray:
            thetas = {axis: v[key] for axis, key in keys.items()}
            parts = (
                self._structure(x, kinds[x], choice.scale, sides[x], thetas.get(x)) for x in axes
            )
            whole = reduce(np.kron, parts)
            is_intrinsic = {"icar", "rw1", "rw2"} & {*kinds.values()}
            return whole if is_intrinsic else self._centred(whole, *axes)

        flat = []  # RW2 leaves each level's slope free, but for their mean.
        for axis, other in (axes, axes[::-1]) if len(axes) == 2 else ():
            if kinds[axis] == "rw2":
                parts = {
                    axis: self._line(axis)[:, None],
                    other: literal.centring(self.sizes[other]),
                }
                flat.append(np.kron(*map(parts.get, axes)))
        thetas = {key: sides[axis] for axis, key in keys.items()}
        free = linalg.orth(np.hstack(flat)) if flat else None
        return DenseTerm(name, choice, axes, self._indicators(*axes), covariance, thetas, free)

    def _seasonal(self, name: str, choice: Any) -> DenseTerm:
        """The periods are numbered, and period 1 would start a cycle."""
        eye = np.eye(choice.period)
        differences = np.roll(eye, 1, axis=1) - 2 * eye + np.roll(eye, -1, axis=1)
        covariance = np.linalg.pinv(differences.T @ differences, 1e-10, hermitian=True)
        covariance /= literal.geometric_mean(np.diag(covariance))
        design_matrix = eye[(np.array(self.data.periods)[self.places["time"]] - 1) % choice.period]
        return DenseTerm(name, choice, (), design_matrix, lambda v: covariance)

    def _cohort(self, name: str, choice: Any) -> DenseTerm:
        """The periods are single years, and the age groups are written as in "10-19"."""
        middles = np.array([(sum(map(int, x.split("-"))) + 1) / 2 for x in self.data.ages])
        births = np.array(self.data.periods)[self.places["time"]] - middles[self.places["age"]]
        years, seen = np.arange(births.min(), births.max() + 1), births[:, self.inside["time"]]
        self.sizes["cohort"] = len(years)
        self.inside["cohort"] = (seen.min() <= years) & (years <= seen.max())
        covariance = self._structure("cohort", choice.structure, True, None, None)
        covariance = self._centred(covariance, "cohort")
        return DenseTerm(name, choice, (), 1.0 * (births[..., None] == years), lambda v: covariance)

    def _smooth(self, name: str, choice: Any) -> DenseTerm:
        x, n = self.data.covariates[choice.column], choice.segments
        seen = x[self.used]
        knots = seen.min() + np.ptp(seen) * np.arange(-3, n + 4) / n
        inside = x.clip(knots[3], knots[-4])
        splines = BSpline.design_matrix(inside.ravel(), knots, 3).toarray().reshape(*x.shape, -1)
        splines += (x - inside)[..., None] * BSpline(knots, np.eye(n + 3), 3).derivative()(inside)
        # The coefficients of the curves 1 and x are 1 and the Greville abscissae.
        line = np.linalg.lstsq(np.vander(seen, 2), splines[self.used])[0]
        rest = np.eye(n + 3) - np.vander(knots[2:-2], 2) @ line
        covariance = rest @ literal.walk(n + 3, 2, False) @ rest.T
        at_cells = splines[self.used] @ covariance @ splines[self.used].T
        covariance /= literal.geometric_mean(np.diag(at_cells))
        return DenseTerm(name, choice, (), splines, lambda v: covariance)

    def _lagged(self, name: str, choice: Any) -> DenseTerm:
        design_matrix, covariance = dense_lags.cross_basis(choice, self.data)
        return DenseTerm(name, choice, (), design_matrix, lambda v: covariance)

    def _group(self, name: str, choice: Any) -> DenseTerm:
        column = self.data.covariates[choice.column]
        levels = np.unique(column)
        design_matrix = (column[..., None] == levels).astype(float)
        return DenseTerm(name, choice, (), design_matrix, lambda v: np.eye(len(levels)))

    def _varying(self, name: str, choice: Any) -> DenseTerm:
        x, axis = self.data.covariates[choice.column], choice.over
        kind = choice.structure or ("icar" if axis == "area" else "rw1")
        standardised = (x - x[self.used].mean()) / x[self.used].std()

        def covariance(v: dict[str, Any]) -> np.ndarray:
            return self._centred(self._structure(axis, kind, True, None, None), axis)

        design_matrix = standardised[..., None] * self._indicators(axis)
        return DenseTerm(name, choice, (), design_matrix, covariance)
