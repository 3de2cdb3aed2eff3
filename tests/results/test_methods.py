"""The methods paragraph says what was fitted, and lists exactly the works that it cites."""

import re
from dataclasses import replace
from html import unescape

import pytest

import mmodels_pymc as mm
from mmodels_pymc.citations import Source
from mmodels_pymc.cli.main import main
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families import FAMILIES, read_family
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.terms.catalogue import MAIN_EFFECTS
from tests.conftest import ROOT

NEEDED_OPTIONS = {"under-reported": {"intercept": mm.Prior("Normal", sigma=1)}}
SAVED = ROOT / "tests" / "saved"
FILES = [*sorted(SAVED.glob("*.nc")), *sorted((ROOT / "tests/release/frozen").glob("*.nc"))]


@pytest.fixture(scope="module")
def fit():
    return mm.load(SAVED / "format_1.nc")


def paragraph(fit):
    return fit.methods().partition("\n")[0]


def of_model(fit, **options):
    """The paragraph of another model of the simulated study, which needs no draws of its own."""
    data = mm.datasets.simulated()
    data = replace(data, covariates={"x": data.expected})
    return paragraph(replace(fit, model=mm.Model(**options).resolve(data), data=data))


def test_counts_are_called_simulated_whenever_the_data_know_it(fit):
    real = replace(fit.data, notes=("Titles were skipped.",))
    assert "simulated" not in paragraph(replace(fit, data=real))
    model = mm.Model("iid", "none", "none")
    drawn = model.simulate(real, seed=1, intercept=0, sigma_spatial=0.1).data
    assert drawn.notes == ("These counts are simulated.",)
    assert "simulated counts" in paragraph(replace(fit, data=drawn))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_saved_fit_lists_the_works_that_it_cites_and_no_others(path):
    text, blank, heading, *references = mm.load(path).methods().splitlines()
    assert (blank, heading) == ("", "References")
    cited = re.findall(
        r"(?:\(|; )((?:Van )?[A-Z][\w-]+)(?: et al\.| and [\w-]+)? (\d{4})(?=[;)])", text
    )
    listed = [
        re.match(r"((?:Van )?[\w-]+) .*?\((\d{4})\)\. ", line).groups() for line in references
    ]
    assert sorted(cited) == listed and len(listed) >= 3


def test_the_data_the_priors_and_the_run_are_those_of_the_fit(fit):
    text = paragraph(fit)
    for phrase in (
        "35 counts of arson and theft in 6 areas and 3 periods (2001 to 2003)",
        "at least 572 cases",
        "1 suppressed count,",
        "11 pairs of neighbours",
        "negative binomial with mean μ",
        "σ = 1/√τ had an Exponential(lam=1) prior",
        "regression was on x and kind",
        "BYM2 prior (Riebler et al. 2016)",
        "P(θ ≤ 0.5) = 0.6667",
        "P(σ > 1) = 0.01",  # The default that so small a map is given.
        "Type II (Knorr-Held 2000), with a first-order random walk over periods.",
        "mmodels_pymc 0.1.0",
        "30 draws from each of 2 chains.",
        "was 1.220",
    ):
        assert phrase in text


def test_it_claims_convergence_only_if_the_fit_converged(fit):
    assert "did NOT meet" in paragraph(fit) and "The fit met" not in paragraph(fit)
    found = replace(fit.diagnostics, converged=True, divergences=2, transitions=240)
    text = paragraph(replace(fit, diagnostics=found))
    assert "The fit met" in text and "NOT" not in text
    assert "thinned to one in 4" in text and "2 of 240 transitions diverged" in text


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({}, "simulated counts of disease_a and disease_b"),
        ({}, "N(0, σ²), where σ had a Uniform(lower=0, upper=100) prior"),
        ({"effects": "fixed"}, "M had flat priors"),
        ({"effects": mm.Wishart(inverse=True)}, "(MᵀM)⁻¹, had a Wishart prior with 2 degrees"),
        ({"spatial": mm.ICAR(scale=True, rank=1)}, "of rank 1 with an intrinsic"),
        ({"spatial": mm.ICAR(scale=True)}, "It was scaled (Sørbye and Rue 2014)"),
        ({"spatial": mm.LCAR(shared_mixing=True)}, "Its mixing parameter θ had a uniform prior"),
        ({"spatial": mm.BYM(sigma_unstructured=mm.PC(0.3, 0.05))}, "P(σ > 0.3) = 0.05"),
        (
            {"temporal": mm.RW1(sigma=mm.Prior("Gamma", alpha=1, beta=0.01, on="precision"))},
            "a Gamma(alpha=1, beta=0.01) prior on its precision.",
        ),
        ({"temporal": mm.RW1(sigma=mm.Prior("Normal", sigma=1))}, "(restricted to its range)"),
        ({"temporal": "rw2"}, "Type II (Knorr-Held 2000), with a second-order random walk"),
        ({"interaction": "linear"}, "each area an independent normal slope (Bernardinelli"),
        ({"interaction": mm.Interaction("I", shared_sigma=True)}, "which the outcomes shared"),
        ({"spatial_lag": True}, "pseudo-likelihood"),
        (
            {"covariates": mm.Covariates(["x"], spatial_plus={"x": 3})},
            "(Urdangarin et al. 2024) removed the map's 3 smoothest eigenvectors",
        ),
    ],
)
def test_an_option_is_reported(fit, options, phrase):
    assert phrase in of_model(fit, **options)


def test_the_map_is_mentioned_only_if_it_was_used(fit):
    assert "neighbours" in of_model(fit) and "neighbours" not in of_model(fit, spatial="iid")


def test_a_default_prior_that_the_map_could_not_meet_is_not_claimed(fit, monkeypatch):
    monkeypatch.setattr(mm.BYM2, "_default_mixing", mm.PC(0.9, 0.01))
    text = paragraph(replace(fit, notes=tuple(Design(fit.model, fit.data).notes)))
    assert "uniform in the distance" in text and "P(θ" not in text


def test_each_main_effect_and_family_has_words_of_its_own(fit):
    places = ({"spatial" if "area" in x._suits else "temporal": x.kind} for x in MAIN_EFFECTS)
    texts = {of_model(fit, **place) for place in places}
    assert len(texts) == len(MAIN_EFFECTS) - 1  # iCAR and RW1 both give the default model.
    assert not any("columns ~" in text for text in texts)
    families = [{"kind": x.kind, **NEEDED_OPTIONS.get(x.kind, {})} for x in FAMILIES]
    words = {" ".join(likelihood_of(read_family(each)).in_words()) for each in families}
    assert len(words) == len(FAMILIES)


def test_a_citation_names_its_authors_and_no_two_are_alike():
    assert [str(x) for x in (Source.LAMBERT_1992, Source.RUE_2005, Source.STONER_2019)] == [
        "Lambert 1992",
        "Rue and Held 2005",
        "Stoner et al. 2019",
    ]
    assert [(a, b) for a in Source for b in Source if a is not b and str(a) in str(b)] == []


def test_the_command_and_the_report_give_the_same_text(fit, tmp_path, capsys):
    assert main(["methods", str(SAVED / "format_1.nc")]) == 3
    assert capsys.readouterr().out == fit.methods() + "\n"
    assert main(["methods", str(tmp_path)]) == 2
    fit.report(tmp_path / "report.html")
    page = unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(line in page for line in fit.methods().splitlines())
