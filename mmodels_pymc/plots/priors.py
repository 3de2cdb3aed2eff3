"""Figures of prior densities, and of the posteriors under several priors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.scalar import PC, as_distribution, scipy_form
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import Specification, terms_of
from mmodels_pymc.plots import style
from mmodels_pymc.results.cautions import tell
from mmodels_pymc.results.sensitivity import quantiles_in

_BINS, _MOST_PANELS = 200, 6


def draw_priors(data: Grid, priors: Sequence[object]) -> Figure:
    """Draw PC priors of a standard deviation, and the priors of terms' mixing parameters."""
    if not priors:
        raise InputError("Give a prior to draw, such as PC(1, 0.01), or a term, such as 'bym2'.")
    of_sigma = [x for x in priors if isinstance(x, PC)]
    mixings = {str(x): _mixing(data, x) for x in priors if not isinstance(x, PC)}
    n_panels = bool(of_sigma) + bool(mixings)
    figure, axes = style.panels([""] * n_panels, (5.4, 3.0), columns=1)
    forms = {str(prior): scipy_form(as_distribution(prior)) for prior in of_sigma}
    for n, (label, form) in enumerate(forms.items()):
        x = np.linspace(0, max(each.ppf(0.995) for each in forms.values()), _BINS)
        axes[0].plot(x, form.pdf(x), label=label, **style.line_style(n))
        axes[0].set_xlabel("Standard deviation")
    for n, (label, mixing) in enumerate(mixings.items()):
        # By differences of the distribution function, since the density may be infinite at 1.
        edges = np.linspace(mixing.lower, mixing.upper, _BINS + 1)
        density = np.diff(mixing.cdf(edges)) / np.diff(edges)
        middles = (edges[1:] + edges[:-1]) / 2
        axes[-1].plot(middles, density, label=style.text(label, 70), **style.line_style(n))
        axes[-1].set_xlabel("Mixing parameter on this map (1 is wholly spatial)")
    for ax in axes:
        ax.set(ylabel="Prior density", ylim=(0, None))
        ax.legend(frameon=False, fontsize=9, loc="upper center")
    return figure


def _mixing(data: Grid, term: object) -> Dependence:
    """Return the prior of a spatial term's mixing parameter, on the data's map."""
    if not len(data.neighbours.pairs):
        raise InputError("The prior of a mixing parameter depends on the map, and there is none.")
    model = Specification.from_dict({"spatial": term, "temporal": None, "interaction": None})
    for named in terms_of(model).values():
        statement = named.statement(setting_of(model, data))
        if mixing := statement.dependence.get("area"):
            tell(*statement.notes)
            return mixing
    raise InputError(f"{term!r} has no mixing parameter. PCAR, LCAR and BYM2 have one.")


@documented
def plot_sensitivity(table: pd.DataFrame, parameters: str | Sequence[str] | None = None) -> Figure:
    """Draw the posterior densities of parameters under each prior of `Model.sensitivity`.

    Where the curves coincide, the choice does not matter. A positive parameter with a long tail is
    drawn as the density of its logarithm.

    Parameters
    ----------
    table : DataFrame
        What `Model.sensitivity` returned, or some of its rows.
    parameters : str or list of str, optional
        Names of its columns, such as "sigma_spatial[disease_a]". The default is the six whose
        posteriors differ most.

    {returns_figure}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> data = mm.datasets.simulated(where={"time": 2024})
    >>> priors = [mm.PC(0.5, 0.01), mm.PC(3, 0.01)]
    >>> table = mm.Model().sensitivity(data, "spatial.sigma", priors, seed=1)
    >>> figure = mm.plot_sensitivity(table, "sigma_spatial[disease_a]")
    """
    found, heading = quantiles_in(table), ""
    if parameters is None:
        parameters = sorted(found, key=lambda name: -_movement(found[name]))[:_MOST_PANELS]
        if len(found) > len(parameters):
            heading = f"The {len(parameters)} of {len(found)} parameters that move most"
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    for name in names or [""]:
        if name not in found:
            raise unknown("parameter", name, found)
    figure, axes = style.panels([""] * len(names), (3.0 if names[1:] else 4.8, 2.4))
    for ax, name in zip(axes, names, strict=True):
        _add_densities(ax, found[name], table["converged"].groupby(level=0, sort=False).all())
        ax.set_xlabel(style.text(name))
    style.add_legend(figure, axes[0], style.text(table.index.name))
    return style.add_heading(figure, heading)


def _movement(quantiles: dict[str, np.ndarray]) -> float:
    """The largest gap between the priors' quartiles, over the narrowest interquartile range."""
    quartiles = np.quantile([*quantiles.values()], [0.25, 0.5, 0.75], axis=1)
    narrowest = (quartiles[2] - quartiles[0]).min()
    return float(np.ptp(quartiles, axis=1).max() / narrowest) if narrowest else 0.0


def _add_densities(ax: Axes, quantiles: dict[str, np.ndarray], converged: pd.Series) -> None:
    """Draw a kernel density for each prior in `converged`, from evenly spaced quantiles."""
    pooled = np.array([*quantiles.values()])
    middle, high = np.quantile(pooled, [0.5, 0.995])
    is_log = bool(pooled.min() > 0 and high > 10 * middle)
    for n, (prior, is_sound) in enumerate(converged.items()):
        own = quantiles.get(str(prior), np.zeros(0))  # A prior may lack a parameter.
        x, density = _kernel_density(np.log(own) if is_log else own)
        label = style.text(prior, 70) + ("" if is_sound else " (not converged)")
        ax.plot(np.exp(x) if is_log else x, density, label=label, **style.line_style(n))
    ax.set(ylabel="Density of the logarithm" if is_log else "Density", ylim=(0, None))
    style.scale_axis(ax.xaxis, is_log)


def _kernel_density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A normal-kernel estimate, reflected at the extremes so that none of it passes a bound.

    The bandwidth is Silverman's, 0.9·min(sd, IQR/1.34)·n^(−1/5).
    """
    if not values.size or not (spread := np.ptp(np.quantile(values, [0.25, 0.75]))):
        return np.zeros(0), np.zeros(0)
    width = 0.9 * min(values.std(), spread / 1.34) * len(values) ** -0.2
    x = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), _BINS)
    centres = np.r_[values, 2 * values.min() - values, 2 * values.max() - values]
    kernels = np.exp(-(((x[:, None] - centres) / width) ** 2) / 2)
    return x, kernels.sum(axis=1) / (len(values) * width * np.sqrt(2 * np.pi))
