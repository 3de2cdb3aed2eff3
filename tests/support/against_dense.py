"""A graph of any model beside the dense one, whatever its coordinates are.

The graph's density is carried over to the dense model's quantities by a numerical Jacobian.
Directions that move none of them are Gaussian, and are integrated out exactly.
"""

import numpy as np
import pymc as pm
from scipy import linalg

from mmodels_pymc.graph.build import build_graph
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from validation.dense import DenseModel, as_cells

UNREPORTED = ("M_", "spread_", "strength_", "loading_", "U_reporting")


def rotation(matrix):
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def density_of(model):
    """Without its gradient, which takes most of the time to build."""
    terms = [pm.logp(x, model.rvs_to_values[x], warn_rvs=False) for x in model.observed_RVs]
    with_priors = [x for x in model.free_RVs if not hasattr(x.tag, "is_free")]
    terms += [*model.potentials, *([model.logp(with_priors)] if with_priors else [])]
    return sum(term.sum() for term in terms)


class Pair:
    def __init__(self, model, data, literal=False):
        self.data, self.spread = data, 0.15 if literal else 0.4
        self.dense = DenseModel(model.resolve(data), data)
        self.design = Design(self.dense.model, data, sort=not literal, in_own_unit=literal)
        self.graph = graph = (build_graph if literal else tuned_graph)(self.design)
        self.space = FlatModel(graph.model)  # Empty periods' innovations are among its variables.
        outputs = {name: each.value for name, each in graph.reports.items()}
        outputs |= {
            name: x
            for name, x in graph.values.items()
            if name.startswith(UNREPORTED) or name == "noise"
        }
        outputs["density"] = density_of(graph.model)
        self.names, self.outputs = list(outputs), self.space.function(list(outputs.values()))
        assert not self.space.declined
        # A matrix that is a variable of its own has a rotation too, which is uniform.
        self.rotated = [
            x.name
            for x in graph.model.free_RVs
            if x.name.startswith(("M_", "spread_")) and x.type.shape[0] > 1
        ]

    def points(self, n):
        return np.random.default_rng(3).normal(0, self.spread, (n, self.outputs.n_inputs))

    def values(self, point):
        """In the dense model's names and layouts."""
        v, back = (
            dict(zip(self.names, self.outputs(point), strict=True)),
            self.design.order.argsort(),
        )
        for name, x in list(v.items()):
            if name == "sigma_m":
                labels = self.graph.model.coords["matrix"]
                v |= {f"sigma_m_{label}": sigma for label, sigma in zip(labels, x, strict=True)}
            elif name == "U_reporting":
                v[name] = x[back].T
            elif name == "noise":
                v[name] = np.moveaxis(x, -1, 0)[..., back]
            elif name.startswith("logit_"):
                v[name] = as_cells(x, self.graph.reports[name].dims, self.data)
            elif name.startswith("spread_"):  # The inverse of a Wishart, carried to its scale.
                term = name.removeprefix("spread_")
                u = v[f"loading_{term}"] = v[f"loading_{term}"][back]
                squares, vectors = np.linalg.eigh(np.outer(u, u) * v[f"strength_{term}"] ** 2)
                root = vectors * np.sqrt(1 + squares) @ vectors.T
                v[f"unscaled_{term}"] = root @ np.linalg.solve(x[:, back].T @ x[:, back], root)
        return v

    def graph_density(self, point):
        v = self.values(point)
        rotations = {name: rotation(v[name]) for name in self.rotated}

        def quantities(at):
            v = self.values(at)
            turns = (q.T @ rotation(v[name]) for name, q in rotations.items())
            angles = ((x - x.T)[np.triu_indices(len(x), 1)] for x in turns)
            return np.concatenate([self.dense.quantities(v), *angles])

        def density(step):
            return self.outputs(point + step)[-1]

        steps = 1e-5 * np.eye(len(point))
        jacobian = np.transpose([quantities(point + h) - quantities(point - h) for h in steps])
        # The scales come first, since the subspace of a term of lower rank turns with them.
        n_scales = sum(map(np.size, self.dense.scales(v)))
        _, first, directions = linalg.svd(jacobian[:n_scales] / 2e-5)
        others = directions[n_scales:]
        _, stretch, directions = linalg.svd(jacobian[n_scales:] @ others.T / 2e-5)
        rank = int(np.sum(stretch > 1e-7))
        n_angles = sum(len(q) * (len(q) - 1) // 2 for q in rotations.values())
        assert n_scales + rank == self.dense.dimension(v) + n_angles
        value = v["density"] - np.log(first).sum() - np.log(stretch[:rank]).sum()
        if len(unused := directions[rank:] @ others):
            ahead, behind = (np.array([density(sign * a) for a in unused]) for sign in (1, -1))
            both = np.array([[density(a + b) for a in unused] for b in unused])
            slope, precision = (ahead - behind) / 2, ahead + ahead[:, None] - both - v["density"]
            value += slope @ np.linalg.solve(precision, slope) / 2
            value -= np.linalg.slogdet(precision)[1] / 2
        return value

    def gaps(self):
        family, found = self.dense.family, []
        for point in self.points(2):
            v = self.values(point)
            for name, logits in family.logits(v).items():
                np.testing.assert_allclose(v[name], logits, atol=1e-9)
            eta = self.dense.predictor(v) + v.get("noise", 0)
            np.testing.assert_allclose(
                v[self.design.likelihood.variable], family.log_risk(eta, v), atol=1e-9
            )
            found.append(self.graph_density(point) - self.dense.log_density(v))
        return found
