"""The figure of any term."""

from textwrap import fill

from matplotlib.figure import Figure

from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.terms.component import shown
from mmodels_pymc.plots import forms, style, wording
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.lines import draw_lines
from mmodels_pymc.plots.measures import Measure
from mmodels_pymc.results import terms
from mmodels_pymc.results.effects import Effect


def caption(fit: Result, effect: Effect) -> str:
    """What an effect's values are."""
    term, target = effect.term, wording.multiplied(fit)
    if effect.meaning:
        return effect.meaning.capitalize()
    if not term or not term.linear:
        is_centred = fit.model._components()[effect.name]._shares_level
        against = ", against their average" if is_centred else ""
        return f"Factor on the {target} from {shown(effect.name)}{against}"
    if term.linear.at is None:
        return f"Factor on the {target} for one more unit of {term.linear.column}"
    return f"Factor on the {target} from {term.linear.column}, against its average effect"


def draw_effect(fit: Result, effect: Effect, in_pyplot: bool) -> Figure:
    """Draw a curve along a smooth's column or a cycle, and otherwise what suits the term's keys."""
    term, label = effect.term, fill(style.text(caption(fit, effect), 120), 28)
    measure = Measure(label, "level" if effect.meaning else "ratio")
    grid = KeyedValues.of(fit.data, measure, effect.keys, effect.values)
    if term and term.key and (term.linear or effect.name in terms.cycles(fit)):
        return draw_lines(grid, term.key, in_pyplot, is_number=bool(term.linear))
    return forms.draw(grid, in_pyplot, few=True)
