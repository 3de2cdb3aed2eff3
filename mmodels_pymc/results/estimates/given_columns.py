"""The argument `given`: other values for some of a model's columns, and reasons to doubt them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmodels_pymc.data.columns import covariate_values, key_name
from mmodels_pymc.data.covariates import is_known, is_text, level_name
from mmodels_pymc.errors import InputError, counted, listing, unknown
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.specification import all_covariates, has_lag, terms_of
from mmodels_pymc.results.families import likelihood, neutral_given

_MARGIN = 0.1  # A value is far outside the data if it is beyond them by this share of their range.


@dataclass(frozen=True, eq=False)
class GivenColumn:
    """A column's `old` and `new` values as arrays of cells, and a sentence's words for the new."""

    name: str
    old: np.ndarray
    new: np.ndarray
    is_categorical: bool
    text: str

    @property
    def changed(self) -> np.ndarray:
        """A mask of the cells whose value changes."""
        return is_known(self.old) & (self.new != self.old)

    def is_among(self, names: tuple[str, ...]) -> bool:
        """Whether this is one of some columns that a model names, in any letter case."""
        return _is_among(self.name, names)


def _is_among(name: str, names: tuple[str, ...] | list[str]) -> bool:
    """Whether a name is one of some `names`, in any letter case."""
    return name.casefold() in map(str.casefold, names)


def moves_the_risk(fit: Result, predictor: Predictor) -> bool:
    """Whether a parameter of the family is part of the risk, as the chance of an extra zero is."""
    stored, neutral = likelihood(fit).stored, neutral_given(fit)
    return bool(stored(0.0, neutral) != stored(0.0, Given(neutral | {predictor.name: 1.0})))


def given_columns(fit: Result, given: object) -> list[GivenColumn]:
    """Read the argument `given`: a dict from a column to a number, a level or a function."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"given must be a dict of covariates, such as {{'x': 0}}, not {given!r}.")
    columns = [_column(fit, _name_in_risk(fit, key), value) for key, value in given.items()]
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"given names a column twice, among {listing(given)}. Keep one.")
    return columns


def _name_in_risk(fit: Result, key: object) -> str:
    """Return the data's spelling of a column. Refuse one that the risk does not depend on."""
    name, predictors = key_name(fit.data, key), likelihood(fit).predictors
    in_risk = [*fit.model.covariates.names]
    in_risk += [x for term in terms_of(fit.model).values() for x in term.categories]
    in_risk += [
        x for each in predictors if moves_the_risk(fit, each) for x in each.covariates.names
    ]
    if _is_among(name, in_risk):
        return name
    for each in predictors:
        if _is_among(name, each.covariates.names):
            raise InputError(
                f"The model has {name!r} only in the regression of its {each.name} parameter "
                f"{each.symbol}, which is no part of the risk. So given cannot change it."
            )
    raise InputError(
        f"The model has no covariate {name!r}, so it says nothing of the risk at other values of "
        f"it. It has: {listing(dict.fromkeys(in_risk)) or 'none'}. Add it, and fit again."
    )


def _column(fit: Result, name: str, value: object) -> GivenColumn:
    """Set a column to a value, or to a function of itself, in every cell that has the column."""
    old = covariate_values(fit.data, name)
    categories = [x for each in all_covariates(fit.model) for x in each.categorical]
    categories += [x for term in terms_of(fit.model).values() for x in term.categories]
    is_categorical = is_text(old) or _is_among(name, categories)
    known, new = is_known(old) & fit.data.has_row, old.copy()
    values = np.asarray(value(pd.Series(old[known], name=name)) if callable(value) else value)
    if values.shape not in ((), old[known].shape) or (values.ndim and not callable(value)):
        raise InputError(
            f"given takes one value for {name!r}, or a function that returns one for each of the "
            f"column's {int(known.sum()):,} values. It got {values.size:,}."
        )
    values = values.astype(str) if is_text(old) else _numbers(name, values)
    if is_categorical and (strangers := np.setdiff1d(values, old[known])).size:
        levels = map(level_name, np.unique(old[known]).tolist())
        raise unknown(f"level of {name}", level_name(strangers.tolist()[0]), [*levels])
    new[known] = values
    if len(distinct := np.unique(values)) == 1:
        text = f"{name} at {level_name(distinct.tolist()[0])}"
    else:
        text = f"{name} changed in {counted(int((new != old)[known].sum()), 'cell')}"
        if not is_categorical:
            text += f", from a mean over all of {old[known].mean():.4g} to {values.mean():.4g}"
    return GivenColumn(name, old, new, is_categorical, text)


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    """Read the values for a numeric column, which a flag gives as text, as finite numbers."""
    numbers = pd.to_numeric(pd.Series(values.ravel()), errors="coerce").to_numpy(float)
    if not (is_finite := np.isfinite(numbers)).all():
        wrong = values.ravel().tolist()[is_finite.argmin()]
        raise InputError(f"The column {name!r} holds numbers, so it cannot be given {wrong!r}.")
    return numbers.reshape(values.shape)


def cautions(fit: Result, column: GivenColumn, cells: np.ndarray) -> list[str]:
    """List the reasons to doubt the risks in some `cells` at a column's new values."""
    name, model, found = column.name, fit.model, []
    if not column.is_categorical:
        seen, new = column.old[fit.data.in_likelihood], column.new[cells & column.changed]
        beyond = np.maximum(seen.min() - new, new - seen.max())
        if (beyond > _MARGIN * np.ptp(seen)).any():
            found.append(
                f"This sets {name} to {new[beyond.argmax()]:.4g}, and the fit has seen it only "
                f"from {seen.min():.4g} to {seen.max():.4g}. The answer extends a straight line "
                "that far, and its interval does not allow for a bend."
            )
    if column.is_among(tuple(dict(model.covariates.spatial_plus))):
        found.append(
            f"Under spatial+, the coefficient of {name} comes from its local variation alone. This "
            "applies it to the whole change, of which the broad pattern is a part."
        )
    found += [
        f"The regression of the {each.name} parameter {each.symbol} has {name} too. That parameter "
        "stays as it was fitted, and only the risk follows the new values."
        for each in likelihood(fit).predictors
        if column.is_among(each.covariates.names) and not moves_the_risk(fit, each)
    ]
    found += [
        f"The term {term.name} is your own code, and stays as fitted even if it reads {name}."
        for term in terms_of(model).values()
        if term.is_code
    ]
    if has_lag(model):
        found.append(
            f"The spatial lag stays at the neighbours' real counts, so this leaves out what a "
            f"change in {name} would do through them."
        )
    return found
