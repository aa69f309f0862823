"""Every command line of the README and the manual runs, and does what its page says.

The lines of a page run in order in one folder, so a line may use what an earlier one wrote. A new
line needs only its files and columns in `files`.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.cli import main
from ratesmith.cli.arguments import make_parser

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(
    r"(?:^|&&|[;|$]) *(?:\S*python3? -m |\S*/)?ratesmith +([^&;|\n]+)", re.MULTILINE
)
CURRENT = "factor,level,relativity\nbase,,0.45\ndriver age,<=30,1.5\ndriver age,>30,1\n"


def command_lines(text):
    """The words after `ratesmith`, in shell blocks and within sentences."""
    blocks = [code for kind, code in BLOCK.findall(text) if kind in ("", "sh", "bash", "console")]
    lines = COMMAND.findall("\n".join(blocks).replace("\\\n", " "))
    spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", BLOCK.sub("", text))]
    # Within a sentence, a command with no argument is only being named.
    lines += [line for line in COMMAND.findall("\n".join(spans)) if " " in line]
    return [shlex.split(line, comments=True) for line in lines]


PAGES = {
    page.name: lines
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if (lines := command_lines(page.read_text("utf-8")))
}
FIT_SECTION = (ROOT / "docs/command.md").read_text("utf-8").partition("\n## price")[0]
OPTIONS = re.findall(r"`(--[a-z-]+ [^`]+)`", FIT_SECTION)


@pytest.fixture
def files(monkeypatch):
    """Policies whose rate is 0.5, and twice that up to the age of 30."""
    monkeypatch.setattr("ratesmith.cli.fit._SIMULATED_POLICIES", 1_000)
    random, n = np.random.default_rng(0), 1_200
    age, years = random.integers(18, 60, n), random.choice([0.5, 1], n)
    policies = pd.DataFrame(
        {
            "driver age": age,
            "zone": random.integers(1, 4, n),
            "year": random.integers(2022, 2026, n),
            "years": years,
            "claims": random.poisson(years * np.where(age <= 30, 1, 0.5)),
        }
    )
    policies.to_csv("policies.csv", index=False)
    policies[:50].drop(columns="claims").to_csv("renewals.csv", index=False)
    Path("current.csv").write_text(CURRENT)
    Tariff.from_csv("current.csv").to_excel("current.xlsx")
    return policies


def load(path):
    return getattr(Tariff, {".xlsx": "from_excel"}.get(path.suffix, f"from_{path.suffix[1:]}"))(
        path
    )


def check_fit(options, printed):
    tariff, report = load(options.out / "tariff.json"), options.out / "report.html"
    assert str(tariff) in printed
    assert str(load(options.out / "tariff.xlsx")) == str(tariff)
    assert "<html" in report.read_text("utf-8")
    assert ("Holdout deviance of the tariff" in printed) == (options.max_change is None)
    if options.file is None:
        return
    policies = pd.read_csv(options.file)
    years = policies[options.exposure] if options.exposure else pd.Series(1, policies.index)
    rates = tariff.predict(policies)
    assert "driver age" in tariff.features
    assert not dict(options.control).keys() & tariff.features.keys()
    if options.max_change is not None:
        change = rates / load(options.prior).predict(policies) - 1
        assert np.abs(change).max() <= options.max_change + 1e-9
        assert tariff.total_exposure == years.sum()
        assert "pays more" in printed
        assert "Periods" in report.read_text("utf-8") or not options.period
        return
    if options.period:
        periods = policies[options.period]
        assert tariff.total_exposure == years[periods < periods.max()].sum()
    else:
        assert tariff.total_exposure == pytest.approx(years.sum() * 2 / 3, 0.05)
    is_young = policies["driver age"] <= 30
    assert rates[is_young].mean() / rates[~is_young].mean() == pytest.approx(2, 0.2)


def check_price(options, printed):
    policies, priced = pd.read_csv(options.file), pd.read_csv(options.out)
    assert priced[list(policies)].equals(policies)
    assert_allclose(priced[options.column], load(options.tariff).predict(policies))


def check_compare(options, printed):
    assert "of the tariff changed" in printed
    if options.file is not None:
        policies = pd.read_csv(options.file)
        years = policies[options.exposure] if options.exposure else 1
        old, new = (sum(load(x).predict(policies) * years) for x in (options.old, options.new))
        totals = re.search(r"goes from (\S+) to (\S+)", printed.replace(",", "")).groups()
        assert list(map(float, totals)) == pytest.approx([old, new], abs=0.01)


CHECKS = {"fit": check_fit, "price": check_price, "compare": check_compare}


def test_command_lines_are_found_wherever_they_stand():
    text = (
        "`ratesmith fit` fits. Try `ratesmith price\na.json b.csv`.\n"
        "```sh\npip install ratesmith && .venv/bin/ratesmith fit  # simulated\n"
        "python -m ratesmith fit 'a b.csv' \\\n  --jobs 2\n```\n"
    )
    assert command_lines(text) == [
        ["fit"],
        ["fit", "a b.csv", "--jobs", "2"],
        ["price", "a.json", "b.csv"],
    ]
    assert {words[0] for words in PAGES["command.md"]} == CHECKS.keys()
    assert "README.md" in PAGES


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_command_lines_do_what_it_says(page, files, capsys, monkeypatch):
    # The plots are made, but not rendered, which would take most of the time.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    for words in PAGES[page]:
        main(words)
        options = make_parser().parse_args(words)
        CHECKS[options.command](options, capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("words", OPTIONS)
def test_each_option_of_fit_runs_as_the_manual_writes_it(words, files):
    random, n = np.random.default_rng(1), len(files)
    files.assign(
        **{name: random.integers(18, 30, n) for name in ("age", "bonus_malus")},
        **{name: random.choice(["a", "b"], n) for name in ("name", "sex")},
        policy_id=files.index // 2,
        log_discount=random.choice([0, -0.1], n),
        cost=files["claims"] * random.gamma(2, 500, n),
        outcome=np.where(files["claims"], "lapsed", "renewed"),
    ).to_csv("policies.csv", index=False)
    needed = {
        "--max-change": "--prior current.xlsx",
        "--large-loss": "--target cost --family tweedie",
        "--large-loss-per": "--target cost --family tweedie --large-loss 5000",
    }
    words += " " + needed.get(words.split()[0], "")
    main(["fit", "policies.csv", *shlex.split(words.replace("NAME", "name"))])
    assert "<html" in Path("tariff_output/report.html").read_text("utf-8")
