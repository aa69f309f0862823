import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import load_workbook
from sklearn.metrics import mean_poisson_deviance

from ratesmith import Tariff, TariffRegressor
from ratesmith.cli import main
from ratesmith.cli.arguments import make_parser
from ratesmith.cli.console import describe_error
from ratesmith.cli.fit import _model, read_policies


def fit(book, *options):
    book.to_csv("book.csv", index=False)
    main(["fit", "book.csv", "--out", "out", *options])
    return Tariff.from_json("out/tariff.json")


def held_out(book, *options):
    book.to_csv("book.csv", index=False)
    return read_policies(make_parser().parse_args(["fit", "book.csv", *options]), None)[0]


@pytest.mark.slow
def test_the_command_fits_what_the_library_fits_and_prices_its_own_file(book, reports):
    book = pd.concat([book] * 4, ignore_index=True)
    options = ["--holdout", "0", "--max-table-rows", "7", "--monotone", "AGE=increasing"]
    fit(book, *options)
    model = TariffRegressor(exposure="exposure", max_table_rows=7, monotone={"age": "increasing"})
    model.fit(book.drop(columns="claims"), book["claims"])
    assert "fuel" in model.tariff_
    main(["price", "out/tariff.xlsx", "book.csv", "--out", "prices.csv"])
    assert_allclose(pd.read_csv("prices.csv")["prediction"], model.tariff_.predict(book))


def test_exposure_is_optional(book, reports, capsys):
    tariff = fit(book.drop(columns="exposure"), "--holdout", "0")
    assert tariff.total_exposure == len(book)
    assert "every row counts as one unit" in capsys.readouterr().err


def test_a_yes_or_no_needs_no_exposure(book, reports):
    book["claims"] = book["claims"] > 0
    with pytest.raises(SystemExit, match="give --no-exposure"):
        fit(book, "--family", "binomial")
    tariff = fit(book, "--family", "binomial", "--no-exposure", "--holdout", "0")
    assert tariff.predict(book).mean() == pytest.approx(book["claims"].mean(), 0.02)


@pytest.mark.parametrize(
    ("yes", "no", "options"),
    [
        ("Yes", "No", ()),
        ("y", "N", ()),
        ("T", "F", ()),
        ("TRUE", "false", ()),
        (True, False, ()),
        ("Lapsed", "renewed", ("--event", "lapsed")),
        ("claim", "none", ("--event", "claim")),
        (1, 2, ("--event", "1")),
    ],
)
@pytest.mark.parametrize("kind", [None, "category"])
def test_two_classes_are_ones_and_zeros(book, yes, no, options, kind):
    has_claim = book["claims"] > 0
    book["claims"] = pd.Series(np.where(has_claim, yes, no), dtype=kind)
    options = ["--family", "binomial", "--no-exposure", *options]
    assert held_out(book, *options).y.tolist() == has_claim.tolist()
    book.to_parquet("book.parquet")
    data, _ = read_policies(make_parser().parse_args(["fit", "book.parquet", *options]), None)
    assert data.y.tolist() == has_claim.tolist()


@pytest.mark.parametrize(
    ("labels", "options", "fault"),
    [
        (["lapsed", "renewed"], (), "has the labels 'lapsed', 'renewed'; name the one .* --event"),
        (["lapsed", "renewed"], ("--event", "left"), "--event .*'left'"),
        (["lapsed", "renewed", "died"], ("--event", "died"), "--event needs two labels"),
        (["lapsed", "renewed", ""], ("--event", "lapsed"), r"missing .*row 3 \(line 4\)"),
        (["Yes", "No", "NA"], (), r"missing .*row 3 \(line 4\)"),
        (["Yes", "No", "Maybe"], (), "holds numbers, but 'Yes' in row 1"),
    ],
)
def test_no_class_is_guessed(book, labels, options, fault):
    book["claims"] = np.resize(labels, len(book))
    with pytest.raises(ValueError, match=fault):
        held_out(book, "--family", "binomial", "--no-exposure", *options)


@pytest.mark.parametrize(
    "form",
    [
        pytest.param("{} of car", marks=pytest.mark.slow),
        '"{}" it\'s, 100%s',
        pytest.param("{0}: [é]{{}}\\", marks=pytest.mark.slow),
    ],
)
def test_any_option_takes_a_name_of_any_form(book, reports, capsys, form):
    book = pd.concat([book] * 3, ignore_index=True)
    book = book.assign(
        policy=book.index // 2, year=2023 + book.index % 2, load=0.0, paid=book["age"] % 3
    )
    named = {name: form.format(name) for name in book}
    book = book.rename(columns=named)

    def fit_with(words):
        tariff = fit(book, *(word.format_map(named) for word in words.split()))
        assert named["fuel"] in tariff.features
        return tariff

    roles = "--target {claims} --exposure {exposure} --groups {policy} --period {year} "
    tariff = fit_with(
        roles + "--ignore {load} --keep {paid} --categorical {paid} --monotone {age}=increasing"
    )
    last = book[book[named["year"]] == 2024]
    years, said = last[named["exposure"]], capsys.readouterr().out
    deviance = mean_poisson_deviance(
        last[named["claims"]] / years, tariff.predict(last), sample_weight=years
    )
    assert f"deviance of the tariff: {deviance:.5f}" in said
    assert "deviance of the booster" in said

    adding = ["--exposure", named["exposure"], "--column", form.format("rate")]
    main(["price", "out/tariff.xlsx", "book.csv", "--out", "prices.csv", *adding])
    totals = pd.read_csv("prices.csv")[form.format("rate") + "_total"]
    assert_allclose(totals, tariff.predict(book) * book[named["exposure"]])
    fit_with(roles + "--features {fuel} --offset {load} --control {year}=2024")


def test_the_booster_tells_apart_names_that_it_spells_alike(book, reports, capsys):
    lines = []
    for names in ({"fuel": "a", "age": "b"}, {"fuel": "car age", "age": "car_age"}):
        fit(book.rename(columns=names))
        lines.append(re.search("booster: .*", capsys.readouterr().out)[0])
    assert lines[0] == lines[1]


def test_a_factor_of_true_and_false_may_have_gaps(book, reports):
    book["new"] = np.resize([True, False, None], len(book))
    book["claims"] = np.resize([4, 1, 2], len(book)) * book["exposure"] * 4
    assert_allclose(fit(book).predict(book[:3]), [16, 4, 8], rtol=0.05)


def test_a_severity_has_the_count_for_its_exposure(book, reports):
    book["cost"] = book["claims"] * (1_000 + book["age"])
    tariff = fit(book, "--target", "cost", "--exposure", "claims", "--family", "gamma")
    assert 1_018 < tariff.base_rate < 1_080
    assert "exposure" not in reports[0]["X"]


@pytest.mark.parametrize("written", ["{}", "31/01/{}", "{}Q1"])
def test_the_last_period_is_held_out(book, written):
    years = 2021 + book.index % 3
    book["when"] = [written.format(year) for year in years]
    data = held_out(book, "--period", "when")
    assert (data.is_held_out == (years == 2023)).all()
    assert "when" not in data.X
    first = written.format(2022).removeprefix("31/01/")
    data = held_out(book, "--period", "when", "--holdout-from", first)
    assert (data.is_held_out == (years >= 2022)).all()


@pytest.mark.parametrize("written", [int, "{}Q1".format, lambda year: date(year, 1, 31)])
def test_the_report_compares_periods_only_if_it_judges_several(book, reports, capsys, written):
    book["when"] = [written(2021 + n % 3) for n in book.index]
    fit(book, "--period", "when")
    assert (reports[0]["period"], len(reports[0]["X"])) == (None, 66)
    assert "does not compare periods" in capsys.readouterr().err
    fit(book, "--period", "when", "--holdout-from", "2022Q1" if written(1) == "1Q1" else "2022")
    assert reports[1]["X"][reports[1]["period"]].nunique() == 2


def test_periods_without_an_order_are_refused(book):
    with pytest.raises(ValueError, match="order of the periods 'Q1 2024', 'Q4 2023'"):
        held_out(book.assign(when=["Q4 2023", "Q1 2024"] * 100), "--period", "when")


def test_a_group_is_held_out_whole(book):
    data = held_out(book.assign(policy=book.index // 4), "--groups", "policy")
    shares = data.is_held_out.reshape(50, 4).mean(axis=1)
    assert set(shares) == {0, 1}
    assert "policy" not in data.X


@pytest.mark.parametrize("marks", [(True, False), (1, 0), (1.0, 0.0), ("Yes", "No")])
def test_a_column_of_truth_values_may_mark_the_holdout(book, marks):
    data = held_out(book.assign(holdout=np.where(book["age"] > 60, *marks)))
    assert (data.is_held_out == (book["age"] > 60)).all()


def test_no_output_is_replaced_until_all_are_ready(book, monkeypatch):
    def fail(*arguments, **options):
        raise OSError("the disk is full")

    monkeypatch.setattr("ratesmith.cli.fit.write_report", fail)
    Path("out").mkdir()
    Path("out/tariff.json").write_text("earlier")
    with pytest.raises(SystemExit, match="the disk is full"):
        fit(book)
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]


def test_without_the_report_extra_it_says_what_it_could_not_write(book, monkeypatch, capsys):
    for name in ("openpyxl", "jinja2"):
        monkeypatch.setitem(sys.modules, name, None)
    Path("out").mkdir()
    Path("out/report.html").write_text("earlier")
    fit(book)
    said = capsys.readouterr()
    assert "Wrote tariff.json in out. For tariff.xlsx and report.html" in said.out
    assert "report.html is of an earlier fit" in said.err


@pytest.mark.slow
def test_an_error_ends_the_program_without_a_traceback():
    command = [sys.executable, "-m", "ratesmith", "price", "t.json", "in.csv", "--out", "out.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, "error: t.json: No such file or directory\n")


@pytest.mark.slow
def test_a_review_starts_from_a_typed_table_and_keeps_its_limit(book, reports, capsys):
    Path("current.csv").write_text(
        "factor,level,relativity\nbase,,0.6\nfuel,Diesel,1\nfuel,Électrique,1\n", "utf-8"
    )
    book = pd.concat([book] * 4, ignore_index=True).assign(year=[2023, 2024] * 400)
    tariff = fit(book, "--prior", "current.csv", "--max-change", "10%", "--period", "year")
    # Diesel rises to the limit, and the other rows make up the rest of the claims.
    is_diesel, years = book["fuel"] == "Diesel", book["exposure"]
    other = (book["claims"].sum() - 0.66 * years[is_diesel].sum()) / years[~is_diesel].sum()
    assert_allclose(tariff.predict(book), np.where(is_diesel, 0.66, other), rtol=1e-6)
    assert tariff.total_exposure == book["exposure"].sum()
    assert reports[0]["current"].base_rate == pytest.approx(0.6)
    assert reports[0]["X"][reports[0]["period"]].tolist() == book["year"].tolist()
    assert {"Review", "Price changes"} <= set(load_workbook("out/tariff.xlsx").sheetnames)
    assert "The largest rise is 10.0%" in capsys.readouterr().out


def test_a_control_sets_the_level_and_is_no_factor(book, reports):
    later = book.assign(year=2024, claims=2 * book["claims"])
    both = pd.concat([book.assign(year=2023), later])
    tariff = fit(both, "--control", "year=2024", "--period", "year", "--holdout", "0")
    assert "year" not in tariff.features
    assert tariff.predict(later) @ later["exposure"] == pytest.approx(later["claims"].sum(), 0.01)


def test_a_large_loss_loads_the_base_rate(book, reports):
    book["cost"] = 1_000 * book["claims"].clip(upper=1)
    book.loc[book["cost"].idxmax(), "cost"] = 50_000
    options = ["--target", "cost", "--family", "tweedie", "--large-loss", "5000", "--holdout", "0"]
    (loading,) = fit(book, *options).loadings.values()
    assert np.exp(loading) == pytest.approx(book["cost"].sum() / (book["cost"].sum() - 45_000))


def test_a_table_can_follow_the_booster_with_curves(book, reports, capsys):
    book = book.assign(claims=np.exp(book["age"] / 30) * book["exposure"])
    book = book.rename(columns={"age": "driver age"})[["driver age", "exposure", "claims"]]
    options = "--fit-to", "black_box", "--curves", "Driver_Age", "--max-table-rows", "5"
    tariff = fit(book, *options)
    assert tariff.followed is not None
    assert not tariff["driver age"].term.is_discrete
    printed = capsys.readouterr().out
    assert f"follows the predictions of {tariff.followed}" in printed
    assert re.search(r"fidelity on the held-out policies: .* within 5%", printed)


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ([], {}),
        (["--curves"], {"curves": "auto"}),
        (["--false-discovery-rate", "1%"], {"false_discovery_rate": 0.01}),
    ],
)
def test_options_that_are_not_given_keep_the_librarys_defaults(book, options, settings):
    parsed = make_parser().parse_args(["fit", "book.csv", *options])
    model = _model(parsed, held_out(book, *options), None)
    expected = TariffRegressor(exposure="exposure", n_jobs=1, **settings)
    assert model.get_params() == expected.get_params()


def test_a_table_that_follows_the_booster_takes_no_burden_of_proof(book):
    with pytest.raises(SystemExit, match="drop --false-discovery-rate"):
        fit(book, "--fit-to", "black_box", "--false-discovery-rate", "0.1")


@pytest.mark.parametrize(
    ("labels", "options", "event"),
    [
        (["Lapsed", "renewed"], ("--event", "lapsed"), "Lapsed"),
        (["No", "Yes"], (), "Yes"),
        (["No", "Yes"], ("--event", "no"), "No"),
        ([0, 1], (), None),
    ],
)
def test_the_event_is_named_as_the_file_spells_it(book, labels, options, event):
    assert held_out(book.assign(claims=np.resize(labels, len(book))), *options).event == event


def test_the_tariff_carries_its_event(book, reports, capsys):
    book["claims"] = np.where(book["claims"], "lapsed", "renewed")
    tariff = fit(book, "--family", "binomial", "--no-exposure", "--event", "renewed")
    assert tariff.event == "renewed"
    assert "renewed" in str(tariff)
    assert tariff.predict(book).mean() > 0.5
    tariff.to_json("prior.json")
    fit(book, "--family", "binomial", "--no-exposure", "--event", "lapsed", "--prior", "prior.json")
    assert "the prior's event is 'renewed'" in capsys.readouterr().err


def test_the_user_says_what_a_large_loss_caps(book):
    options = make_parser().parse_args(["fit", "--large-loss", "9", "--large-loss-per", "row"])
    assert _model(options, held_out(book), None).large_loss_per == "row"
    assert describe_error(ValueError("set large_loss_per='row'")) == "set --large-loss-per 'row'"


def test_a_premium_is_questioned_however_it_is_abbreviated(book, capsys):
    prices = ["PremTPL", "TPLPrem", "PREMTOT", "prem_fire", "NetGWP", "CostTPL"]
    factors = ["premises", "PremierClub", "VehPrice", "PrevPrem"]
    held_out(book.assign(**dict.fromkeys(prices + factors, book["age"] * 3)))
    assert re.findall(r"'(\w+)' is offered", capsys.readouterr().err) == prices


@pytest.mark.parametrize(
    ("name", "form", "n_policies"),
    [("PolicyNumber", "{}", 40), ("IDpol", "{}07", 200), ("vertrag", "V{}", 200)],
)
def test_a_policy_number_that_repeats_over_years_is_left_out(book, capsys, name, form, n_policies):
    book = book[:n_policies].assign(**{name: list(map(form.format, range(1, n_policies + 1)))})
    book = pd.concat([book.assign(year=year) for year in (2022, 2023, 2024)])
    book["garage"] = np.random.default_rng(0).integers(150, size=len(book))
    assert held_out(book).features == ["age", "fuel", "zone", "value", "year", "garage"]
    assert f"{name!r}, which repeats like a policy number" in capsys.readouterr().err
    assert name in held_out(book, "--categorical", name).declared
