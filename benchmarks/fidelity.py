"""How closely TariffRegressor(fit_to="black_box") follows a black box, on the holdout rows."""

import warnings
from unittest.mock import patch

import numpy as np
from accuracy import by_portfolio, fit
from portfolios import SIX, THREADS, command_line, show
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from tasks import CHARGED, read_task, with_booster
from xgboost import XGBRegressor

import ratesmith as rs
from ratesmith.models.tariff import tuning

EIGHT = (*SIX, "mines", "injuries")
#: The other black boxes, and the tables that follow them, see at most so many training rows.
MOST_ROWS = 40_000


def follow(box, train, family, **options):
    model = rs.TariffRegressor(box, family=family, fit_to="black_box", n_jobs=THREADS, **options)
    return model.fit(train.X, sample_weight=train.weight)


def closeness(reference, model, test):
    """The unexplained variance and the share within 5%, both in per cent."""
    scores = rs.metrics.fidelity(reference, model.predict(test.X), sample_weight=test.weight)
    return {"unexplained %": 100 * (1 - scores["r2_link"]), "within 5%": 100 * scores["within_5"]}


def some_of(rows, count):
    return rows[np.random.default_rng(0).permutation(len(rows.y)) < count]


def record(found, label, name, measures):
    found |= {(measure, label, name): value for measure, value in measures.items()}


def booster(folder):
    """The reference black box at three sizes, and how the rules of 100 rows read."""
    found = {}
    for name in EIGHT:
        train, test, family, box = with_booster(folder, name)
        model, reference = follow(box, train, family), box.predict(test.X)
        for size in (50, 100, 200):
            record(found, size, name, closeness(reference, model.with_max_table_rows(size), test))
        tariff = model.with_max_table_rows(100).tariff_
        rules = [factor for factor in tariff.factors if factor.term.is_rule]
        lengths = [len(rule.term.features) for rule in rules]
        each = sum(rule.exposure[1] for rule in rules) / tariff.total_exposure
        reading = {"rules": len(rules), "longest": max(lengths, default=0), "a policy gets": each}
        record(found, 100, name, reading)
    show("The booster", by_portfolio(found).sort_index())


def other_boxes(train, family):
    """XGBoost, a forest and a neural network, with settings that nothing was tuned for."""
    levels, numbers = (make_column_selector(**{f"dtype_{k}clude": "number"}) for k in ("ex", "in"))
    scaled = make_pipeline(SimpleImputer(), StandardScaler())
    one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    ordinal = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)
    objective = "reg:gamma" if family == "gamma" else "count:poisson"
    boxes = {
        "XGBoost": XGBRegressor(
            objective=objective, max_depth=4, learning_rate=0.1, enable_categorical=True
        ),
        "forest": make_pipeline(
            make_column_transformer((ordinal, levels), remainder="passthrough"),
            RandomForestRegressor(50, min_samples_leaf=200, max_features=0.5, random_state=0),
        ),
        "network": make_pipeline(
            make_column_transformer((one_hot, levels), (scaled, numbers)),
            MLPRegressor("poisson", (20, 15, 10), activation="tanh", max_iter=10, random_state=0),
        ),
    }
    # In units of the mean, in which all three start near their answer.
    y = train.y / np.average(train.y, weights=train.weight)
    for box in boxes.values():
        key = f"{box.steps[-1][0]}__sample_weight" if hasattr(box, "steps") else "sample_weight"
        box.fit(train.X, y, **{key: train.weight / train.weight.mean()})
    return boxes


def others(folder):
    """Other kinds of black box, in 100 rows."""
    found = {}
    for name in EIGHT:
        train, test, family = read_task(folder, name)
        train, test = some_of(train, MOST_ROWS), some_of(test, MOST_ROWS)
        for label, box in other_boxes(train, family).items():
            model = follow(box, train, family, max_table_rows=100)
            record(found, label, name, closeness(box.predict(test.X), model, test))
    show("Other black boxes", by_portfolio(found).sort_index())


def methods(folder):
    """The other methods, given the booster's predictions as `y`; and ours at each one's size."""
    found = {}
    for name in EIGHT:
        train, test, family, box = with_booster(folder, name)
        train, test = some_of(train, MOST_ROWS), some_of(test, MOST_ROWS)
        ours, reference = follow(box, train, family), box.predict(test.X)
        taught = type(train)(train.X, box.predict(train.X), train.weight)
        for model in (rs.RuleEnsemble(box, max_rules=50), rs.MaidrrSurrogate(box, interactions=0)):
            fit(model.set_params(family=family), taught)
            label, size = type(model).__name__, len(model.tariff_.to_frame())
            record(found, label, name, closeness(reference, model, test) | {"rows": size})
            equal = ours.with_max_table_rows(size)
            record(found, f"ours, in the rows of {label}", name, closeness(reference, equal, test))
    show("Other methods", by_portfolio(found).sort_index())


def curves(folder):
    """Bands against `curves="auto"` in 50 rows, for boosters of charged premiums."""
    found = {}
    for name in CHARGED:
        train, test, family, box = with_booster(folder, name)
        reference = box.predict(test.X)
        for label, choice in {"bands": None, "curves": "auto"}.items():
            model = follow(box, train, family, max_table_rows=50, curves=choice)
            record(found, label, name, closeness(reference, model, test))
    show("Curves", by_portfolio(found).sort_index())


def small(folder):
    """Portfolios of 1,000 policies in 100 rows, with and without made-up neighbours."""
    found = {}
    for name in EIGHT:
        train, test, family, box = with_booster(folder, name)
        test = some_of(test, MOST_ROWS)
        reference = box.predict(test.X)
        for label, count in {"with": tuning.POLICIES_TO_FOLLOW, "without": 0}.items():
            with patch.object(tuning, "POLICIES_TO_FOLLOW", count):
                model = follow(box, some_of(train, 1_000), family, max_table_rows=100)
            record(found, label, name, closeness(reference, model, test))
    show("Made-up policies", by_portfolio(found).sort_index())


PARTS = {part.__name__: part for part in (booster, others, methods, curves, small)}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.only:
        PARTS[part](options.data)
