"""The M-model on one axis: equation 1 of Vicente, Goicoa and Ugarte (2020)."""

from dataclasses import dataclass
from typing import ClassVar

from mmodels_pymc.arguments import whole
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from mmodels_pymc.priors.effects import Effects, Fixed, Random, Scales, Wishart, read_effects
from mmodels_pymc.priors.scalar import PC, Prior, scale_prior
from mmodels_pymc.structure.matrices import identity
from mmodels_pymc.structure.precision import Precision
from mmodels_pymc.terms.statement import Field, Layer, Matrix, Term
from mmodels_pymc.values import Value


@dataclass(frozen=True, repr=False, kw_only=True)
class MainEffect(Value):
    """An M-model Φ M: independent columns Φ of unit scale, mixed into outcomes by M.

    Parameters
    ----------
    effects : str, Fixed, Random or Wishart, optional
        The prior on this term's M. The default is the model's `effects`.
    sigma : Prior or PC, optional
        In place of `effects`: a prior on each outcome's standard deviation, with every
        correlation matrix equally likely.
    rank : int, optional
        The number of columns of Φ, if the outcomes share fewer patterns than they number.
    """

    formula: ClassVar[str]
    _unpenalised: ClassVar[int] = 1  # The dimensions that the intercept and any slope take.
    _default_sigma: ClassVar[PC | None] = None  # Of random effects. None is the papers' uniform.
    effects: Fixed | Random | Wishart | str | None = None
    sigma: Prior | PC | None = None
    rank: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma", scale_prior(self.sigma, f"the sigma of {self.kind}"))
        if self.effects is not None:
            self._set("effects", read_effects(self.effects))
            if self.sigma is not None:
                raise InputError(f"Give {self.kind} either effects or sigma: both set its scale.")
        if self.rank is not None:
            self._set("rank", whole(self.rank, "rank", least=1))

    def _field(self, graph: Neighbours) -> Field:
        """The prior of a column of Φ."""
        raise NotImplementedError

    def _priors_on_m(self, default: Effects) -> tuple[Effects, ...]:
        """The prior on each M of the term."""
        if self.sigma:
            return (Scales(self.sigma),)
        chosen = read_effects(self.effects) if self.effects else default
        return (Random(self._default_sigma) if chosen == Random() else chosen,)

    def _describe(self) -> list[str]:
        return [self.formula + (f", rank {self.rank}" if self.rank else "")]

    def _term(
        self, name: str, axis: str, graph: Neighbours, effects: Effects, n_outcomes: int
    ) -> Term:
        field, names = self._field(graph), (name, "unstructured")
        ms = [
            Matrix(key, prior, self.rank or n_outcomes)
            for key, prior in zip(names, self._priors_on_m(effects), strict=False)
        ]
        centred = (axis,) if getattr(self, "centre", True) else ()
        layers = [
            Layer(name, {axis: field.precision}, ms[0], (axis,) if field.unstructured else centred)
        ]
        if field.unstructured:
            layers.append(Layer(names[1], {axis: field.unstructured}, ms[-1], centred))
        return Term(
            name,
            (axis,),
            tuple(layers),
            dependence={axis: field.dependence} if field.dependence else {},
            slope=getattr(self, "slope", None),
            notes=field.notes,
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Proper(MainEffect):
    """A main effect with a proper prior.

    Parameters
    ----------
    centre : bool, optional
        Subtract each column's mean. On by default, unless the intercept is shared by several
        outcomes or the dispersion has a regression.
    """

    centre: bool | None = None

    def _describe(self) -> list[str]:
        centring = {True: ["centred"], False: ["not centred"], None: []}
        return [*super()._describe(), *centring[self.centre]]


@dataclass(frozen=True, repr=False, kw_only=True)
class Intrinsic(MainEffect):
    """A main effect that penalises differences only.

    Parameters
    ----------
    scale : bool
        Scale the structure so that the geometric mean of its variances is 1.
    """

    scale: bool = False

    def _describe(self) -> list[str]:
        return [*super()._describe(), "scaled" if self.scale else "not scaled"]


@dataclass(frozen=True, repr=False, kw_only=True)
class IID(Proper):
    """Independent effects for areas or for periods. Options: effects, sigma, rank, centre."""

    kind = "iid"
    formula = "iid, columns ~ N(0, I)"

    def _field(self, graph: Neighbours) -> Field:
        return Field(Precision((identity(graph.size),)))
