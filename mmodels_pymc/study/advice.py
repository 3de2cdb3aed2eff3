"""A study in words: what each model is, what was found, and what to do."""

from collections import Counter
from collections.abc import Callable, Collection

import pandas as pd

from mmodels_pymc.errors import counted, listing
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.study import verdicts
from mmodels_pymc.study.plan import Job, choice_in_words

_TIED = verdicts.CLOSE, verdicts.SMALL
# What the arguments of a model are for, to a reader with no statistics.
_PURPOSES = {
    "spatial": "The lasting differences between areas, and how far neighbours are alike.",
    "temporal": "The change over time that all areas share.",
    "age": "The differences between age groups that all areas share.",
    "interaction": "How each area may depart from the shared change over time. Without an "
    "interaction all areas change alike, so none can be found to be getting worse than the rest. "
    "Under Type I an area departs afresh in each period, and under Type II it has a trend of its "
    "own. Types III and IV are like those, but with neighbours that depart together.",
    "covariates": "The columns of the data that may account for some of the differences.",
    "family": "How much the data may vary by chance alone.",
    "effects": "The prior on how strongly the outcomes' patterns vary, and go together.",
    "terms": "Further patterns that the model allows for.",
}


def labels_of(jobs: list[Job]) -> dict[str, str]:
    """What the page calls each job's model. Two that would read alike get their folders' names."""
    words = {job.name: job.heading["model_in_study"] for job in jobs}
    uses = Counter(words.values())
    return {name: x if uses[x] == 1 else f"{x} ({name})" for name, x in words.items()}


def options(jobs: list[Job]) -> dict[str, tuple[str, dict[str, str]]]:
    """For each list of the grid: what it is for, and a description of each of its values."""
    found = {}
    for key in jobs[0].point:
        values = {choice_in_words(key, job.point[key]): _described(job, key) for job in jobs}
        found[key.replace("_", " ")] = _PURPOSES.get(key, ""), values
    return found


def _described(job: Job, key: str) -> str:
    """Describe a job's value for a key of the grid: by its terms' methods text, or as given."""
    own = [x for x in terms_of(job.model).values() if (x.slot or "terms") == key]
    if sentences := [sentence for term in own for sentence in term.sentences[:1]]:
        return " ".join(sentences)
    return "It was left out." if job.point[key] in ("none", "[]") else f"{key} = {job.point[key]}"


def findings(
    ranked: pd.DataFrame, unranked: pd.DataFrame, count: str, quoted: Callable[[str], str]
) -> list[str]:
    """The main finding, and then how the other models stand. `quoted` gives a model's label."""
    if ranked.empty:
        return ["No model has a log score that can be set against another’s, so none is ranked."]
    best, rest = ranked.iloc[0], ranked.iloc[1:]
    if best["verdict"] == verdicts.UNJUDGED:
        return ["No fit converged, so the ranking is provisional, and no difference is judged."]

    def judged(*kinds: str) -> str:
        return listing(map(quoted, rest["name"][rest["verdict"].isin(kinds)]), 4)

    name = quoted(best["name"])
    found = [f"Of {len(ranked):,} ranked models, {name} predicts the {count}s best."]
    if rest.empty:
        found = [f"Only {name} can be ranked, so there is nothing to set against it."]
    if judged(*_TIED):
        found[0] += f" But the {count}s do not clearly set it apart from {judged(*_TIED)}."
    if judged(verdicts.CLEAR):
        found.append(f"The best is clearly better than {judged(verdicts.CLEAR)}.")
    if judged(verdicts.ROUGH):
        found.append(f"The best seems better than {judged(verdicts.ROUGH)}, by a rough score.")
    if len(ahead := unranked.query("caution == '' and ls < @best.ls")["name"]):
        found.append(
            f"{counted(len(ahead), 'fit')} scored better without converging: "
            f"{listing(map(quoted, ahead), 4)}. Mend that before you choose."
        )
    return found


def what_to_do(
    ranked: pd.DataFrame, doubted: Collection[str], quoted: Callable[[str], str]
) -> tuple[str | None, list[str]]:
    """Return the name of the model to use, if there is one, and the advice in sentences.

    Of models that tie, it is the one with the fewest effective parameters, among those with no
    caution if there are any.
    """
    if ranked.empty or ranked["verdict"].iloc[0] == verdicts.UNJUDGED:
        return None, ["Choose no model yet. Mend what is listed below, and run the study again."]
    tied = ranked[ranked["verdict"].isin(["best", *_TIED])]
    sound = tied[~tied["name"].isin(doubted)]
    chosen = (sound if len(sound) else tied).sort_values("p_waic", kind="stable")["name"].iloc[0]
    steps = [f"Use {quoted(chosen)}."]
    if len(tied) > 1:
        among = " of those with no caution" if 0 < len(sound) < len(tied) else ""
        steps = [
            f"The data cannot choose between {len(tied):,} of the models. Unless you have a reason "
            f"to prefer another, use {quoted(chosen)}, which is the simplest{among}: it has the "
            "fewest effective parameters.",
            "Rely on a finding about an area only if the other tied models give it too.",
        ]
    if chosen in doubted:
        steps.append("That model has cautions of its own, so read those first.")
    return chosen, steps
