"""The intercept and the covariates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field, fields, replace
from typing import Any

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.errors import InputError, counted, in_series, unknown
from mmodels_pymc.linalg.spatial_plus import Z_LIMIT
from mmodels_pymc.model.priors.scalar import FLAT, Prior, coefficient_prior, prior_in_words
from mmodels_pymc.values import Value, parse, read_by


class _Default(Prior, init=False):
    """A prior that nobody chose. It is unequal to the same prior written out by a user."""


VAGUE_COEFFICIENT: Prior = _Default("Normal", sigma=1000**0.5, on="standardised")
SLOPE_DEPARTURE = Prior("Normal", sigma=1)  # Of a contrast between slopes, per sd of the covariate.
LAG, CONTRASTS = "spatial_lag", "slope_contrasts"
COEFFICIENTS = ("beta", CONTRASTS, LAG)  # The variables of a regression, in its columns' order.
RESTRICTED = "beta_restricted"


class Intercept(Value):
    """The overall level of the predictor, and its prior.

    Parameters
    ----------
    shared : bool, default False
        Use one intercept for all outcomes, in place of one for each.
    prior : Prior, optional
        It is flat by default. It applies at covariates of zero, or with `on="standardised"` at
        their means.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> model = mm.Model(intercept=mm.Intercept(prior=mm.Prior("Normal", sigma=1)))
    >>> print(model.intercept.prior)
    Normal(mu=0, sigma=1)
    """

    kind = "intercept"
    shared: bool = False
    prior: Prior = read_by(coefficient_prior, default=FLAT)


def _names(value: object, what: str) -> tuple[str, ...]:
    """Read distinct names of columns from a list, or from text with commas between them."""
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    names = tuple(value) if isinstance(value, Iterable) else (value,)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{what} must be names of columns, not {name!r}.")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is listed twice in {what}. List it once.")
    return names


def _by_name(value: Any) -> dict[str, Any] | None:
    """Read a dict from a mapping or from a list of pairs. Return None for anything else."""
    is_pairs = isinstance(value, tuple | list) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in value
    )
    return dict(value) if is_pairs or isinstance(value, Mapping) else None


def _priors(value: object, what: str) -> tuple[tuple[str, Prior | None], ...]:
    """Read the priors of single coefficients, as pairs in the order of the covariates' names."""
    if (priors := _by_name(value)) is None:
        raise InputError(
            f"{what} must be a dict of a prior for each name, not {value!r}. To give all the "
            "coefficients one prior, use prior=."
        )
    return tuple((name, coefficient_prior(priors[name], name)) for name in sorted(priors))


def _eigenvectors(value: object, what: str) -> tuple[tuple[str, int | str], ...]:
    """Read how many eigenvectors spatial+ removes from each covariate. A list means "auto"."""
    if (removed := _by_name(value)) is None:
        removed = dict.fromkeys(_names(value, what), "auto")
    return tuple(
        (name, k if k == "auto" else whole(k, f'spatial_plus for {name}, if not "auto",', 0))
        for name, k in sorted(removed.items())
    )


class Covariates(Value, kw_only=False):
    """Columns of the table or the map that enter the predictor linearly.

    A plain list of names will do in `Model`, unless you need one of these options. Coefficients are
    reported in each covariate's own units.

    Parameters
    ----------
    names : list of str or dict
        A column of text is categorical, and its first level in sorted order is the reference. A
        dict has a list for each outcome, and an outcome that it leaves out has none.
    by_outcome : bool, default False
        Give each outcome its own coefficients.
    prior : Prior, optional
        The prior of each coefficient, the spatial lag's included. For the risk, the default is
        normal with variance 1,000 on standardised covariates. Yours is in the covariate's own
        units, unless it has `on="standardised"`.
    priors : dict, optional
        Priors for single covariates, by name, or for "spatial_lag".
    categorical : list of str, optional
        Columns of numeric codes to treat as categories.
    spatial_plus : list of str or dict, optional
        Covariates that lose their smoothest spatial patterns, so that they compete less with the
        spatial term. A dict gives the number of eigenvectors to remove from each, or "auto" to
        choose it by Moran's I, as a list does.
    restricted : bool, default False
        Also report `beta_restricted`: each outcome's coefficients with the terms made orthogonal to
        the covariates, which so get all that both could explain. Nothing else in the fit changes.
        These intervals can be much too narrow.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> covariates = mm.Covariates(["income", "region"], by_outcome=True)
    >>> mm.Model(covariates=covariates).covariates
    Covariates(names=('income', 'region'), by_outcome=True)
    """

    kind = "covariates"
    _sources = (Source.ADIN_2020, Source.URDANGARIN_2024)
    names: Any = read_by(_names, default=())
    by_outcome: bool = False
    prior: Prior = read_by(coefficient_prior, default=VAGUE_COEFFICIENT)
    priors: Any = read_by(_priors, default=())
    categorical: Any = read_by(_names, default=())
    spatial_plus: Any = read_by(_eigenvectors, default=())
    restricted: bool = field(default=False, kw_only=True)
    # Each outcome with its names, if `names` was a dict.
    _outcomes: tuple[tuple[str, tuple[str, ...]], ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.names, Mapping):
            own = {str(key): _names(x, f"the covariates of {key}") for key, x in self.names.items()}
            self._set("_outcomes", tuple(own.items()))
            self._set("names", dict.fromkeys(name for x in own.values() for name in x))
        super().__post_init__()
        if self._outcomes:
            self._set("by_outcome", False)  # Each of its columns is one outcome's already.
        for name in (
            *self.categorical,
            *dict(self.spatial_plus),
            *dict(self.priors).keys() - {LAG},
        ):
            if name not in self.names:
                raise unknown("covariate", name, self.names)

    def _options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, with any names by outcome."""
        by_outcome = {outcome: list(names) for outcome, names in self._outcomes}
        return super()._options() | ({"names": by_outcome} if by_outcome else {})


def names_by_outcome(covariates: Covariates) -> dict[str, tuple[str, ...]]:
    """Return each outcome's own covariates, or an empty dict if all outcomes have the same."""
    return dict(covariates._outcomes)


def labelled_names(covariates: Covariates) -> list[tuple[str, str]]:
    """Return each covariate's printed label, such as "income in theft", with its column's name."""
    own = [(f"{name} in {key}", name) for key, names in covariates._outcomes for name in names]
    return own or [(name, name) for name in covariates.names]


def prior_of(covariates: Covariates, name: str) -> Prior:
    """Return the prior of the coefficient of a covariate, or of the spatial lag."""
    return dict(covariates.priors).get(name) or covariates.prior


def with_names(
    covariates: Covariates, names: Sequence[str], outcomes: Iterable[object]
) -> Covariates:
    """Return the covariates with further names in every outcome, whatever their letter case."""
    spelling = {name.casefold(): name for name in (*names, *covariates.names)}

    def joined(own: Iterable[str]) -> list[str]:
        """Return an outcome's `own` covariates followed by the further names, each once."""
        return list(dict.fromkeys([*own, *(spelling[name.casefold()] for name in names)]))

    if not covariates._outcomes:
        return replace(covariates, names=joined(covariates.names))
    own = dict.fromkeys(map(str, outcomes), ()) | names_by_outcome(covariates)
    return replace(covariates, names={key: joined(x) for key, x in own.items()})


def regression_in_words(
    covariates: Covariates, subject: str, lag: bool | str, prior_of: Callable[[str], Prior]
) -> list[str]:
    """Return the sentences of a methods paragraph on a regression, with or without the lag."""
    labels = labelled_names(covariates)
    if lag:
        labels.append(("the spatial lag", LAG))
    by_prior: dict[str, list[str]] = {}
    for label, name in labels:
        by_prior.setdefault(prior_in_words(prior_of(name)), []).append(label)
    each = "each coefficient of each outcome" if covariates.by_outcome else "each coefficient"
    parts = [f"{in_series(own)}, where {each} had {prior}" for prior, own in by_prior.items()]
    sentences = [f"{subject} was on {'; and on '.join(parts)}."] if parts else []
    for name, k in covariates.spatial_plus:
        removed = (
            f"as many of the map's smoothest eigenvectors from {name} as brought Moran's z "
            f"below {Z_LIMIT}"
            if k == "auto"
            else f"the map's {counted(k, 'smoothest eigenvector')} from {name}"
        )
        sentences.append(f"Spatial+{cite(Source.URDANGARIN_2024)} removed {removed}.")
    if covariates.restricted:
        sentences.append(
            f"Restricted coefficients{cite(Source.ADIN_2020)} were also found in each outcome, by "
            "making the terms orthogonal to the covariates under the working weights."
        )
    if lag:
        what = "count" if lag == "counts" else "crude rate"
        sentences.append(
            f"The spatial lag{cite(Source.MORALES_OTERO_2021)} is the mean {what} of an "
            "area's neighbours, which makes the likelihood a pseudo-likelihood."
        )
    return sentences


def read_covariates(value: object, name: str = "covariates") -> Covariates:
    """Read covariates from an instance, a table of options, names, or names by outcome."""
    if isinstance(value, Covariates):
        return value
    if not isinstance(value, Mapping):
        return Covariates(() if value is None else value)
    are_options = value.keys() <= {each.name for each in fields(Covariates)}
    is_by_outcome = not are_options and all(isinstance(x, list | tuple) for x in value.values())
    if is_by_outcome:
        return Covariates(value)
    return parse({"kind": Covariates.kind, **value}, [Covariates], name)


def read_lag(value: object, name: str = "spatial_lag") -> bool | str:
    """Read `spatial_lag`: False, True for the neighbours' rates, or "counts" for their counts."""
    if not isinstance(value, bool | str) or value not in (True, False, "counts"):
        raise InputError(f"{name} must be true or false, or 'counts', not {value!r}.")
    return value


def read_intercept(value: object) -> Intercept:
    """Read the intercept from an instance, a table of options, "outcome" or "shared"."""
    if isinstance(value, Intercept):
        return value
    if isinstance(value, Mapping):
        return parse({"kind": Intercept.kind, **value}, [Intercept], "intercept")
    if value not in ("outcome", "shared"):
        raise unknown("intercept", value, ["outcome", "shared"])
    return Intercept(shared=value == "shared")
