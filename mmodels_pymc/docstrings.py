"""Text that several public docstrings share.

In the docstring of a `documented` object, a line that is only a name in braces becomes the passage
of that name. The name may also be that of a `Source`.
`parameters` becomes a whole section, with the passage of each argument in a method's signature.
A passage such as `ranks.top` is that of the argument in the methods of one name.
"""

import inspect
import re
import textwrap
from typing import Any

from mmodels_pymc.citations import Source

PLACEHOLDER = re.compile(r"(?m)^( *)\{(\w+)\}$")

_PASSAGES = {
    # The options of terms and families.
    "m_model": """
        effects : str, Fixed, Random or Wishart, optional
            The prior on this term's M, the matrix that gives it its size in each outcome and its
            correlations between outcomes. The default is the model's `effects`.
        sigma : Prior or PC, optional
            In place of `effects`, a prior on the term's standard deviation in each outcome. Every
            matrix of correlations is then equally likely.
        rank : int, optional
            How many independent patterns the outcomes share. The default is one for each outcome.
            With more, a term whose patterns each have a mixing parameter can mix more ranges.
        """,
    "own_name": """
        name : str, optional
            What a fit calls the term, so that an axis can have several of one kind. With
            name="shared", its parameters are `sigma_shared`, `shared_mixing` and so on.
        """,
    "over_areas": """
        over : {"area"}, optional
            The axis, which for this term can only be the areas.
        """,
    "over_series": """
        over : {"time", "age"}, optional
            The axis, if the term is listed in a model's `terms`. The default there is time.
        """,
    "centre": """
        centre : bool, optional
            Subtract each pattern's mean, which leaves the overall level to the intercept. On by
            default, unless several outcomes share the intercept or the dispersion has a regression.
        """,
    "scale": """
        scale : bool, default False
            Scale the prior so that the geometric mean of its variances is 1. A standard deviation
            then means the same on any map or series. A term over age is always scaled.
        """,
    "shared_mixing": """
        shared_mixing : bool, default False
            Use one mixing parameter for all the patterns, in place of one for each. That is easier
            to estimate, and makes the model separable.
        """,
    "slope": """
        slope : Prior, optional
            The prior of each outcome's slope, per period or age group. It is flat by default.
        """,
    "own_sigma": """
        sigma : Prior or PC, optional
            The prior of the term's standard deviation σ. By default P(σ > 1) = 0.01.
        shared_sigma : bool, default False
            Use one σ for all outcomes, in place of one for each.
        """,
    "dispersion_regression": """
        covariates : list of str or Covariates, optional
            Columns for a regression on log τ, which the outcomes share. Coefficients are N(0, 1)
            on standardised covariates by default, and `sigma` applies at the covariates' means.
        spatial_lag : bool or "counts", default False
            Add the mean crude rate, or count, of each area's neighbours to that regression.
        """,
    # The arguments of models, tables and figures.
    "data": """
        data : Data
            The counts and the map, from `read_data`.
        """,
    "seed": """
        seed : int, optional
            Give one to get the same random numbers each time.
        """,
    "permutations": """
        permutations : int, default 0
            Also test by shuffling each map so many times, such as 999. That needs no normal
            approximation, and adds `moran_p_permutation` and `geary_p_permutation`.
        """,
    "kind": """
        kind : {"pearson", "log"}, default "pearson"
            A Pearson residual is a count less its fitted mean, over the family's standard
            deviation. A log residual is log(count / fitted mean), so a count of 0 has none.
        """,
    "sampling": """
        **sampling
            Options of `Model.fit`, such as `draws` or `progress`.
        """,
    "interval": """
        interval : float, default 0.95
            The probability of each equal-tailed interval.
        """,
    "aggregate.by": """
        by : str or list of str
            What to keep apart: the axes "area", "time" and "age", or columns of the table or the
            map, such as a region. The rest are added up. Outcomes are always kept apart.
        """,
    "quantity": """
        quantity : {"risk", "cases", "excess", "unrecorded"}, default "risk"
            With E the offset, the cases are Σ E·risk, and the risk is that over Σ E. The excess is
            the cases less those expected, or less those at the overall rate of each outcome and age
            group. For under-reported counts these are all of true cases, the overall rate too, and
            "unrecorded" is the true cases less the recorded ones.
        """,
    "start": """
        start : label
            The period to compare with, as `data.periods` has it.
        """,
    "end": """
        end : label
            The period to compare.
        """,
    "change.by": """
        by : str or list of str, optional
            What to keep apart, as for `Fit.aggregate`. The default is the area. Unless "age" is
            kept or a `standard` is given, the rates are crude, and so move with the ages of the
            population too.
        """,
    "standardised.standard": """
        standard : {"esp2013", "us2000", "who2000", "study"} or Series
            The standard population: Europe's, that of the United States, the world's, the study's
            own, or a weight for each age group. The weights are scaled to 1.
        """,
    "standardised.by": """
        by : str or list of str, optional
            What to keep apart, as for `Fit.aggregate`. The default is area and time. Over the rest,
            each age group is pooled by its population.
        """,
    "standard": """
        standard : {"esp2013", "us2000", "who2000", "study"} or Series, optional
            Standardise the rates directly for age, to the population of Europe, the United States,
            the world or the study itself, or to a weight for each age group.
        """,
    "compared_as": """
        scale : {"ratio", "difference"}, optional
            How to compare them. The default is the ratio, or for values under the identity link
            the difference.
        """,
    "fdr": """
        fdr : float, default 0.05
            The false discovery rate: the share of the listed rows that may be expected not to be
            high after all.
        """,
    "joint": """
        joint : bool, default False
            Ask for a high risk in every outcome at once. The estimate is then of the least of
            their risks over the usual ones.
        """,
    "ranks.top": """
        top : int, default 10
            How many of the first places `p_top` counts.
        """,
    "surprises.top": """
        top : int, default 20
            How many counts to list.
        """,
    "forecast": """
        periods : int
            How many periods to go on for, after the table's last.
        future : path or DataFrame, optional
            Their offsets and covariates, keyed like the counts. Without it the last offsets go on,
            with a warning, and a covariate that changes over time is refused.
        """,
    "effect.name": """
        name : str
            A term, such as "spatial", "seasonal", "age" or "smooth[income]"; a term's column; or an
            interaction's axes, such as "area:age". "reporting" and "zero" give the family's
            probability instead, in each area and along any other axis on which it varies.
        """,
    "effect.reference": """
        reference : float, optional
            For a lagged term, the value against which the others are set, in place of the term's.
            The name "x" gives its curve summed over the lags, and "x:lag" its surface.
        """,
    "reference": """
        reference : {"period"}, optional
            Compare each risk with the overall risk of its own period, draw by draw. That finds the
            areas that stand out even while all rise or fall.
        """,
    "outcome": """
        outcome : label or list, optional
            The outcomes to show. The default is all.
        """,
    "time": """
        time : label or list, optional
            The periods to show. By default all are, or a selection if there are too many to map.
        """,
    "age": """
        age : str, optional
            One age group. Without it, data with ages show all ages together, relative to what the
            groups' own rates would give.
        """,
    "areas": """
        areas : label or list
            The areas to show.
        """,
    "by": """
        by : str or list of str, optional
            What to keep apart, as for `Fit.aggregate`. The default is area and time.
        """,
    "only": """
        **only
            What to show, each as a label or a list: `outcome`, `time`, `age`, `areas`, or a column
            that is kept apart. Choosing `areas` turns maps into trends or intervals.
        """,
    "read_options": """
        **options
            Options of `read_data`, such as `where` or `rates`.
        """,
    # Results.
    "estimates": """
        The posterior is summarised by `mean`, `sd`, `median`, and the interval from `lower` to
        `upper`.
        """,
    "dependence": """
        `moran_i` above 0 and `geary_c` below 1 mean that neighbours are alike. Each has a z-score,
        and a one-sided p-value for that: `moran_z`, `moran_p`, `geary_z` and `geary_p`.
        """,
    "figure": """
        matplotlib.figure.Figure
            Change it as you like, and write it to a file with `savefig`.
        """,
    "returns_figure": """
        Returns
        -------
        {figure}
        """,
    # How examples begin.
    "simulated": """
        >>> import mmodels_pymc as mm
        >>> data = mm.datasets.simulated()
        """,
    "fit": """
        >>> import mmodels_pymc as mm
        >>> fit = mm.Model().fit(mm.datasets.simulated(), seed=1)
        """,
    "two_fits": """
        >>> import mmodels_pymc as mm
        >>> data = mm.datasets.simulated()
        >>> fits = {x: mm.Model(interaction=x).fit(data, seed=1) for x in ["II", "none"]}
        """,
    "with_covariate": """
        >>> import mmodels_pymc as mm
        >>> study = mm.datasets.simulated(where={"time": 2024})
        >>> table = study.to_frame().eval("size = population / 100_000")
        >>> data = mm.read_data(table, study.geometry)
        """,
    "fit_with_covariate": """
        {with_covariate}
        >>> fit = mm.Model(spatial="bym2", covariates=["size"]).fit(data, seed=1)
        """,
    "fit_by_age": """
        >>> import pandas as pd
        >>> import mmodels_pymc as mm
        >>> study = mm.datasets.simulated(where={"time": 2024})
        >>> young = study.to_frame().drop(columns="expected").assign(age="0-64")
        >>> old = young.assign(age="65+", population=young["population"] / 5)  # made up
        >>> data = mm.read_data(pd.concat([young, old]), study.geometry, age="age")
        >>> fit = mm.Model().fit(data, seed=1)
        """,
    # Whole sections, up to the line of the example that is a method's own.
    "example_of_fit": "Examples\n--------\n{fit}",
    "figure_of_fit": "{parameters}\n\n{returns_figure}\n\n{example_of_fit}",
    "figure_of_data": "{parameters}\n\n{returns_figure}\n\nExamples\n--------\n{simulated}",
}


def documented[T](target: T) -> T:
    """Fill in the docstring of a function, or those of a class and of its own methods."""
    members = vars(target).values() if isinstance(target, type) else ()
    for each in (target, *(x for x in members if inspect.isfunction(x) or isinstance(x, property))):
        if each.__doc__:
            each.__doc__ = _filled(each.__doc__, each)
    return target


def with_references(text: str, sources: tuple[Source, ...]) -> str:
    """Return a docstring with a section of references before its examples."""
    entries = "".join(f"{{{source.name}}}\n\n" for source in sources)
    examples = "Examples\n--------\n"
    return inspect.cleandoc(text).replace(examples, f"References\n----------\n{entries}{examples}")


def _filled(text: str, owner: Any) -> str:
    """The docstring of an `owner`, with each placeholder replaced by its passage."""

    def passage(line: re.Match[str]) -> str:
        indent, name = line.groups()
        if name == "parameters":
            names = [x for x in inspect.signature(owner).parameters if x != "self"]
            texts = (_PASSAGES.get(f"{owner.__name__}.{x}") or _PASSAGES[x] for x in names)
            found = "Parameters\n----------" + "".join(textwrap.dedent(x).rstrip() for x in texts)
        elif name in _PASSAGES:
            found = inspect.cleandoc(_PASSAGES[name]).rstrip()
        else:
            found = textwrap.fill(Source[name].reference, 90, break_on_hyphens=False)
        return textwrap.indent(_filled(found, owner), indent)

    return PLACEHOLDER.sub(passage, text)
