"""Spatial main effects. W is the neighbour matrix, D its row sums, and Q = D − W.

iCAR, pCAR, LCAR and BYM are those of section 2.1 of Vicente, Goicoa and Ugarte (2020). BYM2 is that
of Riebler, Sørbye, Simpson and Rue (2016).
"""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from mmodels_pymc.citations import Source
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.linalg.matrices import Structure, diagonal, identity, intrinsic, laplacian
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.spectrum import positive_spectrum
from mmodels_pymc.model.priors.dependence import Dependence, Distance, Penalised, penalised
from mmodels_pymc.model.priors.effects import Independent, Shrunk, effects_in_words, with_sigma
from mmodels_pymc.model.priors.scalar import (
    PC,
    Prior,
    mixing_prior,
    pc_in_words,
    prior_in_words,
    scale_prior,
)
from mmodels_pymc.model.terms.component import Extent, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import Intrinsic, Proper
from mmodels_pymc.model.terms.statement import AxisPrior
from mmodels_pymc.values import read_by

_NO_PC_PRIOR = (
    "On this map no PC prior meets the default statement, so the mixing parameter has the nearest "
    "one, which is uniform in the distance from iid."
)


class Mixed(Proper):
    """A proper term with a mixing parameter θ, whose prior is `mixing`."""

    _default_mixing: ClassVar[PC | None] = None  # None is uniform over the range of θ.
    _may_be_negative: ClassVar[bool] = False  # If so, θ goes down to −1 or less, as the map allows.
    mixing: Prior | PC | None = read_by(mixing_prior, default=None)
    shared_mixing: bool = False

    def _outline(self, term: NamedTerm) -> None:
        """Add the printed line on the prior of the mixing parameter."""
        super()._outline(term)
        uniform = f"Uniform({'1/dmin' if self._may_be_negative else 0}, 1)"
        sharing = "shared" if self.shared_mixing else "per column"
        term.lines.append(f"mixing ({sharing}) ~ {self.mixing or self._default_mixing or uniform}")

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term with its defaults filled in for the data.

        Under shrunk or independent effects, several outcomes share one mixing parameter.
        """
        resolved, (prior,) = super()._resolved(term, setting, extent), term.scale_priors
        must_share = isinstance(prior, Shrunk | Independent) and len(setting.data.outcomes) > 1
        if self.shared_mixing or not must_share:
            return resolved
        setting.notes.append(
            f"Under {prior.kind} effects, the outcomes share one mixing parameter."
        )
        return replace(resolved, shared_mixing=True)

    def _parameters_in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentence on the prior of the mixing parameter θ."""
        prior = self.mixing or self._default_mixing
        if prior is None:
            words = "a uniform prior over its range"
        elif isinstance(prior, Prior):
            least = -1.0 if self._may_be_negative else 0.0
            if prior.support[0] < least < 0:  # How far below −1 it may go depends on the map.
                least = term.statement(setting).dependence["area"].lower
            words = prior_in_words(prior, least, 1)
        elif not self.mixing and _NO_PC_PRIOR in setting.notes:
            words = "a prior that is uniform in the distance from independent effects"
        else:
            words = pc_in_words(prior, "θ ≤")
        is_one = self.shared_mixing or (self.rank or len(setting.data.outcomes)) == 1
        subject = "Its mixing parameter θ" if is_one else "The mixing parameter θ of each column"
        return [f"{subject} had {words}."]

    def _with_mixing(self, field: AxisPrior, distance: Distance, least: float = 0.0) -> AxisPrior:
        """Return `field` with the prior of a mixing parameter θ that lies in (least, 1)."""
        chosen = self.mixing or self._default_mixing or Prior("Uniform", lower=least, upper=1)
        prior = penalised(chosen, distance, not self.mixing) if isinstance(chosen, PC) else chosen
        dependence = Dependence.within("mixing", prior, least)
        dependence = replace(dependence, shared=self.shared_mixing, by_column=True)
        notes = (_NO_PC_PRIOR,) if isinstance(prior, Penalised) and prior.rate == 0 else ()
        return replace(field, dependence=dependence, notes=notes)

    def _blend(self, smooth: Structure, base: np.ndarray, n_zeros: int) -> AxisPrior:
        """Return the prior with the precision θ·smooth + (1 − θ)·diag(base), and the prior of θ.

        `smooth` has `n_zeros` zero eigenvalues. A θ that may be negative can be so for as long as
        the precision is definite.
        """
        root = sparse.diags_array(base**-0.5)
        positive = positive_spectrum(sparse.csr_array(root @ smooth.local @ root), n_zeros)
        precision = Precision(
            (smooth, diagonal(base)),
            lambda theta, rest: (theta, rest),
            positive.joined(np.zeros(n_zeros)).log_det,
        )
        distance = Distance(positive.joined(np.zeros(n_zeros - 1)), power=-1)
        least = 1 / (1 - positive.values[-1]) if self._may_be_negative else 0.0
        return self._with_mixing(AxisPrior(precision), distance, least)


class ICAR(Intrinsic):
    """The intrinsic conditional autoregressive (iCAR) prior, the default over areas.

    Given the others, an area's effect is normal about the mean of its neighbours, and the more
    neighbours it has, the nearer. The effects sum to zero. All of the pattern is taken to be
    spatial; `BYM2` and `LCAR` let the data say how much is.

    A pattern has the covariance Q⁺, where Q = D − W, W is the matrix of neighbours, and D has its
    row sums.

    Parameters
    ----------
    {m_model}
    {scale}
    {over_areas}
    {own_name}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> model = mm.Model(spatial=mm.ICAR(scale=True, sigma=mm.PC(1, 0.01)))
    >>> model.spatial
    ICAR(sigma=PC(u=1.0, alpha=0.01), scale=True)
    """

    kind = "icar"
    formula = "iCAR, columns ~ N(0, Q⁺)"
    _title = "an intrinsic conditional autoregressive prior"
    _sources = (Source.BESAG_1991,)

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the iCAR prior on a map, with the precision Q = D − W, scaled if asked."""
        return AxisPrior(Precision((intrinsic(graph, self.scale),)))


class PCAR(Mixed):
    """The proper conditional autoregressive (pCAR) prior over areas.

    Given the others, an area's effect is normal about ρ times the mean of its neighbours. At ρ = 0
    the areas are independent, and as ρ nears 1 the prior becomes `ICAR`. A fit calls ρ `mixing`.

    A pattern has the covariance (D − ρW)⁻¹, where W is the matrix of neighbours, and D has its row
    sums.

    Parameters
    ----------
    mixing : Prior or PC, optional
        The prior of ρ. The default is uniform over all the values that the map allows, of which
        some are negative. A `PC` prior keeps it in (0, 1).
    {shared_mixing}
    {m_model}
    {centre}
    {over_areas}
    {own_name}

    Examples
    --------
    Rule out that neighbours differ more than other areas do:

    >>> import mmodels_pymc as mm
    >>> model = mm.Model(spatial=mm.PCAR(mixing=mm.Prior("Uniform", lower=0, upper=1)))
    >>> print(model.spatial.mixing)
    Uniform(lower=0, upper=1)
    """

    kind = "pcar"
    formula = "pCAR, columns ~ N(0, (D − ρW)⁻¹)"
    _title = "a proper conditional autoregressive prior"
    _sources = (Source.GELFAND_VOUNATSOU_2003,)
    _may_be_negative = True

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the proper CAR prior on a map, with the precision D − ρW and the prior of ρ."""
        # D − ρW = ρ(D − W) + (1 − ρ)D. An island counts as having degree 1, so its variance is 1.
        degree = np.where(graph.degree > 0, graph.row_sums, 1.0)
        n_islands = int((graph.degree == 0).sum())
        local = sparse.csr_array(sparse.diags_array(degree) - graph.adjacency)
        smooth = Structure(local, order=int(n_islands == 0))
        return self._blend(smooth, degree, graph.n_pieces - n_islands)


class LCAR(Mixed):
    """Leroux's conditional autoregressive (LCAR) prior over areas.

    It blends independent effects, at λ = 0, with `ICAR`, at λ = 1, so the data decide how much
    neighbours are alike. A fit calls λ `mixing`.

    A pattern has the covariance (λQ + (1 − λ)I)⁻¹, with Q as for `ICAR`.

    Parameters
    ----------
    mixing : Prior or PC, optional
        The prior of λ. The default is uniform on (0, 1).
    {shared_mixing}
    {m_model}
    {centre}
    {over_areas}
    {own_name}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(spatial=mm.LCAR(shared_mixing=True)).spatial
    LCAR(shared_mixing=True)
    """

    kind = "lcar"
    formula = "LCAR, columns ~ N(0, (λQ + (1 − λ)I)⁻¹)"
    _title = "Leroux's conditional autoregressive prior"
    _sources = (Source.LEROUX_1999,)

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return Leroux's prior on a map, with the precision λQ + (1 − λ)I and the prior of λ."""
        smooth = Structure(laplacian(graph), order=1)
        return self._blend(smooth, np.ones(graph.size), graph.n_pieces)


class BYM(Intrinsic, Proper):
    """The prior of Besag, York and Mollié: an `ICAR` term plus an `IID` one.

    The first half is what an area shares with its neighbours, and the second is its own. Each has
    its own M. The counts identify only their sum, so the two sizes are hard to estimate, and `BYM2`
    is often easier to fit and to read. `scale` applies to the first half, and `centre` to the
    second.

    Parameters
    ----------
    {m_model}
    sigma_unstructured : Prior or PC, optional
        The prior of the independent half's standard deviations. By default both halves have the
        same prior.
    {scale}
    {centre}
    {over_areas}
    {own_name}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> term = mm.BYM(sigma=mm.PC(1, 0.01), sigma_unstructured=mm.PC(0.5, 0.01))
    >>> mm.Model(spatial=term).spatial.sigma_unstructured
    PC(u=0.5, alpha=0.01)
    """

    kind = "bym"
    formula = "BYM, columns ~ N(0, Q⁺) and columns ~ N(0, I)"
    _title = "the BYM prior, an intrinsic autoregression plus independent effects"
    _sources = (Source.BESAG_1991,)
    _parts = "icar", "iid"
    sigma_unstructured: Prior | PC | None = read_by(scale_prior, default=None)

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the BYM prior on a map: an iCAR part, and an iid part that is added to it."""
        return AxisPrior(
            Precision((intrinsic(graph, self.scale),)),
            unstructured=Precision((identity(graph.size),)),
        )

    def _outline(self, term: NamedTerm) -> None:
        """Add the prior on the iid part's own M, and say which part each trait belongs to."""
        super()._outline(term)
        (both,), sigma = term.scale_priors, self.sigma_unstructured
        term.scale_priors = both, with_sigma(both, sigma) if sigma else both
        smooth, rest = " and ".join(term.traits[-2:]), "centred" if self.centre else "not centred"
        term.traits = [f"{smooth} in its autoregression, and {rest} in the rest"]

    def _parameters_in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentences on the iid part's own M and its prior."""
        first, second = term.scale_priors
        own = "The independent effects were a second M-model"
        if first == second:
            return [f"{own}, with the same prior."]
        return [f"{own}.", effects_in_words(second, len(setting.data.outcomes))]


class BYM2(Mixed):
    """The scaled BYM prior over areas, with one size and a share of it that is spatial.

    Like `BYM`, it adds a smooth pattern to independent effects. Here the standard deviation is that
    of their sum, and φ is the share of the variance that is smooth. Both mean the same on any map,
    which makes their priors easy to choose. A fit calls φ `mixing`.

    A pattern has the covariance φQₛ⁺ + (1 − φ)I, where Qₛ is the Q of `ICAR`, scaled.

    Parameters
    ----------
    mixing : Prior or PC, optional
        The prior of φ. The default is `PC(0.5, 2 / 3)`, which says that with probability 2/3 at
        most half of the variance is spatial.
    {shared_mixing}
    {m_model}
    {centre}
    {over_areas}
    {own_name}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> term = mm.BYM2(sigma=mm.PC(1, 0.01), mixing=mm.PC(0.5, 0.8))
    >>> mm.Model(spatial=term).spatial
    BYM2(sigma=PC(u=1.0, alpha=0.01), mixing=PC(u=0.5, alpha=0.8))
    """

    kind = "bym2"
    formula = "BYM2, columns ~ N(0, φQₛ⁺ + (1 − φ)I)"
    _title = "the BYM2 prior"
    _sources = (Source.RIEBLER_2016,)
    _parts = "icar", "iid"
    _default_mixing = PC(0.5, 2 / 3)

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the BYM2 prior on a map, with the prior of the spatial share φ.

        It is the sum of a scaled iCAR part of variance φ and an iid part of variance 1 − φ.
        """
        smooth = intrinsic(graph, scale=True)
        field = AxisPrior(
            Precision((smooth,), lambda phi, rest: (1 / phi,)),
            unstructured=Precision((identity(graph.size),), lambda phi, rest: (1 / rest,)),
        )
        precisions = positive_spectrum(smooth.local, graph.n_pieces)
        sizes = np.bincount(graph.piece)
        levels = np.linalg.eigvalsh(np.diag(sizes) - np.outer(sizes, sizes) / graph.size)[1:]
        variances = replace(precisions, values=1 / precisions.values).joined(levels)
        return self._with_mixing(field, Distance(variances, power=1))
