"""The two whole analyses run as their pages show, and their findings are those of the fits.

A page shows one run, and another machine draws another. With 1,400 effective draws, two runs' means
differ with a standard deviation of 1% of the width of the 95% interval, and their ends with one of
2.6% if the posterior is normal. The margins are five times that, or a little more for long tails.
"""

import doctest
import io
import re
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from mmodels_pymc.cli.main import main
from tests.conftest import ROOT

SHARES_OF_WIDTH = {"mean": 0.05, "lower": 0.15, "upper": 0.15}
# The standard deviation of a difference between two probabilities near 0.9 is 0.011.
CHANCE = 0.05
MARGINS = {
    "delta_ls": 2,
    "delta_ls_se": 0.5,
    **dict.fromkeys(["p_exceed", "Assault", "Burglary"], CHANCE),
}

pytestmark = pytest.mark.filterwarnings("ignore:The prior on M outweighs 4 seasons")


def reads_as(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


def assert_row(shown, found):
    """`shown` has the page's text in each column. Only an estimate may differ from it."""
    for column, text in shown.items():
        if column in SHARES_OF_WIDTH:
            margin = SHARES_OF_WIDTH[column] * (float(shown["upper"]) - float(shown["lower"]))
        elif column in MARGINS:
            margin = MARGINS[column]
        else:
            assert found[column] == text
            continue
        rounding = 10.0 ** -len(text.partition(".")[2])
        assert float(found[column]) == pytest.approx(float(text), abs=margin + rounding), shown


def assert_table(shown, printed):
    (header, *ours), (other, *theirs) = (
        [line.split() for line in text.splitlines()] for text in (shown, printed)
    )
    assert header == other
    columns = [name for name in header if name != "outcome"]  # A pivot names its columns' axis.
    for ours_row, their_row in zip(ours, theirs, strict=True):
        labels = len(ours_row) - len(columns)
        if labels < 1:  # The names of the index.
            assert ours_row == their_row
            continue
        assert ours_row[:labels] == their_row[:labels]
        assert_row(*(dict(zip(columns, x[labels:], strict=True)) for x in (ours_row, their_row)))


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Run a page's commands and code against what it shows. Gives its variables and findings."""
    monkeypatch.chdir(shutil.copytree(ROOT / "data" / "exports", tmp_path / "work"))

    def run(name):
        page = (ROOT / "docs" / name).read_text(encoding="utf-8")
        for command, shown in re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |^```)", page):
            program, *arguments = shlex.split(command)
            if program == "head":
                printed = "".join(
                    Path(arguments[2]).read_text().splitlines(True)[: int(arguments[1])]
                )
            else:
                assert main(arguments) == 2 * shown.startswith("Error")
                printed = "".join(capsys.readouterr())
            assert reads_as(shown, printed), printed

        names = {}
        code = "\n".join(re.findall(r"(?ms)^```pycon\n(.*?)^```", page))
        for example in doctest.DocTestParser().get_examples(code):
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(example.source, name, "single"), names)
            if example.want.count("\n") > 1:
                assert_table(example.want, output.getvalue())
            else:
                assert reads_as(example.want, output.getvalue()), output.getvalue()
        for picture in re.findall(r"!\[.*\]\((.*)\)", page):
            assert Path(picture).exists() and (ROOT / "docs" / picture).exists()
        findings = " ".join(re.findall(r"(?m)^> (.*)", page))
        assert "**simulated**" in findings
        return names, findings

    return run


def assert_estimates(findings, rows):
    """Each "mean (lower to upper)" of the paragraph, in order."""
    stated = re.findall(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", findings)
    for numbers, row in zip(stated, rows, strict=True):
        assert_row(dict(zip(SHARES_OF_WIDTH, numbers, strict=True)), row)


@pytest.mark.slow
def test_the_analysis_of_deaths(follow):
    names, findings = follow("health.md")
    state, latest, scores = names["state"], names["latest"], names["scores"]
    counties = re.findall(r"([A-Z]\w+) at \d+ \(", findings)
    rows = [state.loc[2016], state.loc[2023], names["rise"].iloc[0]]
    assert_estimates(findings, rows + [latest.loc[county] for county in counties])

    assert (scores["delta_ls"] > 2 * scores["delta_ls_se"]).drop("II").all()
    twice = (latest["mean"] / state.loc[2023, "mean"]).between(1.8, 2.3)
    assert set(counties) == set(latest.index[twice]) == set(latest["mean"].nlargest(3).index)
    high, of = map(int, re.search(r"(\d+) of the (\d+) had", findings).groups())
    chances = latest["p_exceed"]
    assert (chances > 0.9 + CHANCE).sum() <= high <= (chances > 0.9 - CHANCE).sum()
    assert (high, of) == (len(names["surest"]), len(latest))


@pytest.mark.slow
def test_the_analysis_of_crime(follow):
    names, findings = follow("crime.md")
    seasons, change, bars, chances = (names[x] for x in ("seasons", "change", "bars", "chances"))
    peaks = [seasons.loc[x] for x in seasons["mean"].groupby("outcome").idxmax()]
    assert [peak.name for peak in peaks] == [("Assault", 3), ("Burglary", 4)]
    burglary, assault = change.loc["Burglary"], change.loc["Assault"]
    rows = [*peaks, burglary, assault, bars.iloc[0], bars.iloc[1], names["alike"].iloc[0]]
    assert_estimates(findings, rows)

    assert burglary["upper"] < 1 < bars.iloc[0]["lower"]
    assert all(row["lower"] < 1 < row["upper"] for row in (assault, bars.iloc[1]))
    named = {ward for ward in chances.index if ward in findings}
    assert named == set(chances.index[chances.min(axis=1) > 0.9])
