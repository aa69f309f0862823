"""A GLM's coefficients become a tariff that prices as the fit does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.cli import main
from ratesmith.exceptions import RatesmithWarning

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": rng.integers(18, 80, 400),
        "annual km": rng.random(400),
        "region": rng.choice(["East: A, b", "North", "other"], 400),
        "fuel": rng.choice(["Diesel", "Petrol"], 400),
        "ncd": rng.integers(0, 3, 400),
        "garage": rng.random(400) > 0.5,
    }
)
DATA = X.assign(y=rng.poisson(1, 400), band=pd.cut(X["age"], [17, 25, 40, 80]))
FIRST = {"region": "East: A, b", "fuel": "Diesel", "ncd": 0}


def statsmodels_fit(formula, family="Poisson"):
    api = pytest.importorskip("statsmodels.api")
    return api.formula.glm(formula, DATA, family=getattr(api.families, family)()).fit()


def from_terms(terms, **options):
    table = pd.DataFrame({"term": [*terms], "estimate": [*terms.values()], "p.value": 0.5})
    return Tariff.from_frame(table, **{"link": "log"} | options)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize(
    ("terms", "base_levels", "slopes"),
    [
        ("region * fuel + C(ncd) + age + I(age ** 3)", FIRST, ["age"]),
        ("region:fuel + Q('annual km')", {"region": "East: A, b", "fuel": "Diesel"}, ["annual km"]),
        ("C(region, Treatment('North')) + garage", {}, ["region", "garage"]),
        ("band + fuel", {"band": "(17, 25]", "fuel": "Diesel"}, []),
    ],
)
def test_statsmodels_fits_price_alike(engine, terms, base_levels, slopes, tmp_path, monkeypatch):
    pytest.importorskip(engine)
    formula = pytest.importorskip("statsmodels.formula")
    if hasattr(formula, "options"):
        monkeypatch.setattr(formula.options, "formula_engine", engine)
    fit = statsmodels_fit(f"y ~ {terms}")
    options = {"features": [*base_levels, *slopes], "base_levels": base_levels, "link": "log"}
    for table in (fit.params, fit.summary2().tables[1]):
        table.to_csv(path := tmp_path / "fit.csv")
        for tariff in (Tariff.from_frame(table, **options), Tariff.from_csv(path, **options)):
            assert_allclose(tariff.predict(DATA), fit.predict(DATA))


@pytest.mark.parametrize(
    ("outcome", "family", "link"),
    [("I(1 * (y > 0))", "Binomial", "logit"), ("y", "Gaussian", "identity")],
)
def test_other_links_and_an_unnamed_reference_band(outcome, family, link):
    fit = statsmodels_fit(f"{outcome} ~ pd.cut(age, [17, 25, 40, 80]) + ncd", family)
    with pytest.warns(RatesmithWarning, match="does not name the reference level of 'age'"):
        tariff = Tariff.from_frame(fit.params, features=["age", "ncd"], link=link)
    assert_allclose(tariff.predict(X), fit.predict(DATA))


@pytest.mark.parametrize(
    "settings", [{"alpha": 0.01}, {"drop_first": True, "formula": "region * fuel + age"}]
)
def test_glum_fits_price_alike(settings):
    glum = pytest.importorskip("glum")
    frame = X[["age", "region", "fuel"]].astype({"region": "category", "fuel": "category"})
    fit = glum.GeneralizedLinearRegressor(family="poisson", **settings).fit(frame, DATA["y"])
    base_levels = {name: FIRST[name] for name in ("region", "fuel")}
    tariff = Tariff.from_frame(
        fit.coef_table(), features=frame, base_levels=base_levels, link="log"
    )
    assert_allclose(tariff.predict(X), fit.predict(frame))


def test_the_names_that_r_gives():
    terms = {
        "(Intercept)": -2,
        "regionNorth": 0.1,
        "region_typeUrban": 0.2,
        "factor(ncd)1": 0.4,
        "cut(value, c(0, 1000, 5000, Inf))(1e+03,5e+03]": 0.8,
        "cut(value, c(0, 1000, 5000, Inf))(5e+03,Inf]": 1.6,
        'relevel(as.factor(fuel), ref = "Petrol")Diesel': -0.5,
        "garageTRUE": -0.25,
        "`annual km`": 0.01,
        "I(`annual km`^2)": 0.001,
        "regionNorth:factor(ncd)1": 0.03,
    }
    policies = {
        **{"region": ["South", "North", "North"], "region_type": ["Rural", "Urban", "Rural"]},
        **{"ncd": [0, 1, 0], "value": [1000, 5000, 5001], "fuel": ["Petrol", "Diesel", "Petrol"]},
        **{"garage": [False, True, False], "annual km": [0, 10, 0]},
    }
    base_levels = {"region": "South", "region_type": "Rural", "ncd": 0, "value": "(0,1000]"}
    tariff = from_terms(terms, features=policies, base_levels=base_levels)
    assert_allclose(np.log(tariff.predict(policies)), [-2, -1.02, -0.3])


def test_dummies_and_slopes_with_relativities_need_no_link():
    policies, prices = {"area": ["A", "B"], "age": [0, 2]}, [0.5, 0.5 * 1.2 * 1.1**2]
    dummies = pd.DataFrame({"relativity": [0.5, 1.2, 1.1]}, index=["const", "area_B", "age"])
    tariff = Tariff.from_frame(dummies, features=policies, base_levels={"area": "A"})
    assert_allclose(tariff.predict(policies), prices)
    rows = [
        ("Intercept", None, 0.5),
        ("area", "A", 1),
        ("area", "B", 1.2),
        ("age", "per unit", 1.1),
    ]
    long = pd.DataFrame(rows, columns=["factor", "level", "relativity"])
    assert_allclose(Tariff.from_frame(long, features=policies).predict(policies), prices)


@pytest.mark.parametrize(
    "term",
    [
        *("np.log(age)", "power", "age:fuel[T.P]", "age:age", "poly(age, 2)1", "fuel.L"),
        *("C(fuel, Sum)[S.D]", "cut(age, 3, labels = FALSE)2", "fuelP:fuelP:fuelP"),
    ],
)
def test_a_term_that_no_factor_can_price_is_refused_until_it_is_a_column(term):
    terms = {"Intercept": -1, "age": 0, term: 0.5}
    with pytest.raises(ValueError, match=r"row 2: .* is not a slope, a power, a level or a pair"):
        from_terms(terms, features=["age", "fuel"])
    assert_allclose(from_terms(terms, features=["age", term]).predict({"age": 1, term: 2}), 1)


def test_what_the_output_leaves_open_is_asked_for():
    with pytest.raises(ValueError, match="name it, as in link='log'"):
        from_terms({"Intercept": -1, "age": 0.1}, features="age", link=None)
    with pytest.raises(ValueError, match="row 1: the coefficient is empty"):
        from_terms({"Intercept": -1, "age": np.nan}, features="age")
    with pytest.raises(ValueError, match="no term of the table is of 'fuel'"):
        from_terms({"Intercept": -1, "age": 0.1}, features=["age", "fuel"])
    with pytest.raises(ValueError, match="'age' has a slope, and also the levels"):
        from_terms({"Intercept": -1, "age": 0.1, "age2": 0.1}, features="age")
    terms = {"Intercept": -1, "x(1.23e+04,Inf]": 1}
    with pytest.warns(RatesmithWarning, match="may have been rounded"):
        from_terms(terms, features="x", base_levels={"x": "<=12300"})
    ratios = {"(Intercept)": 0.1, "a": 2, "b": 3}
    with pytest.warns(RatesmithWarning, match="every coefficient is above zero"):
        from_terms(ratios, features=["a", "b"])
    tariff = from_terms(ratios, features=["a", "b"], columns={"relativity": "estimate"})
    assert_allclose(tariff.predict({"a": 1, "b": 1}), 0.6)


def test_the_command_takes_the_same_arguments(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fit.csv").write_text("model,term,b\nfreq,fuelP,1\nfreq,age,-0.1\nsev,age,7\n")
    (tmp_path / "in.csv").write_text("age,fuel\n10,P\n20,D\n")
    words = "price fit.csv in.csv --out out.csv --tariff-features age fuel --tariff-link log"
    words += " --tariff-columns coefficient=b --tariff-base-rate 5"
    with pytest.raises(SystemExit, match="Pick one with --tariff-where model=freq,"):
        main(words.split())
    main(f"{words} --tariff-where model=freq".split())
    assert "name it with --tariff-base-levels fuel=..." in capsys.readouterr().err
    main(f"{words} --tariff-where model=freq --tariff-base-levels fuel=D".split())
    assert "warning" not in capsys.readouterr().err
    assert_allclose(pd.read_csv("out.csv")["prediction"], [5, 5 * np.exp(-2)])

    Tariff.from_frame({"base": [3]}).to_json("own.json")
    main(["price", "own.json", "in.csv", "--out", "out.csv", "--tariff-base-rate", "5"])
    assert "read without --tariff-base-rate" in capsys.readouterr().err
