"""A cross-validated lasso path over O-dummies on bemtpl: AGLMRegressor against glum."""

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressorCV
from portfolios import THREADS, command_line, hardware, read_split, show, timed
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from ratesmith import AGLMRegressor, ODummyEncoder

WEAKEST_SHARE = 1e-3


def main():
    parser = command_line(__doc__)
    parser.add_argument("--penalties", type=int, default=50)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--rows", type=int, help="use only the first so many training rows")
    options = parser.parse_args()
    train = read_split(options.data, "bemtpl")[0][: options.rows]
    folds = list(KFold(options.folds, shuffle=True, random_state=0).split(train.X))

    # This fit also compiles the kernels. Neither it nor the encoding for glum is timed.
    probe = AGLMRegressor(n_alphas=1, cv=folds).fit(train.X, train.y, train.weight)
    alphas = np.geomspace(probe.alpha_, WEAKEST_SHARE * probe.alpha_, options.penalties)
    encoder = ODummyEncoder(edges=probe.edges_, drop="first").fit(train.X, None, train.weight)
    columns = encoder.transform(train.X)
    assert list(encoder.get_feature_names_out()) == probe.coef_names_

    ours = AGLMRegressor(alphas=alphas, cv=folds, n_jobs=THREADS)
    theirs = GeneralizedLinearRegressorCV(family="poisson", l1_ratio=1, alphas=alphas, cv=folds)
    with threadpool_limits(THREADS):
        _, our_seconds = timed(ours.fit, train.X, train.y, train.weight)
        _, their_seconds = timed(theirs.fit, columns, train.y, train.weight)

    def row(model, seconds):
        deviance = train.deviance(np.exp(model.intercept_ + columns @ model.coef_))
        return {
            "seconds": seconds,
            "chosen alpha": model.alpha_,
            "objective": deviance / 2 + model.alpha_ * np.abs(model.coef_).sum(),
            "coefficients": np.count_nonzero(model.coef_),
        }

    table = pd.DataFrame({"ratesmith": row(ours, our_seconds), "glum": row(theirs, their_seconds)})
    sizes = f"{len(train.y):,} rows, {columns.shape[1]} columns"
    print(hardware())
    with pd.option_context("display.precision", 9):
        show(f"{sizes}, {options.penalties} penalties, {options.folds} folds", table.T, digits=9)
    if ours.alpha_ != theirs.alpha_:
        same = AGLMRegressor(alphas=[theirs.alpha_], cv=folds).fit(train.X, train.y, train.weight)
        print(f"ratesmith's objective at glum's alpha: {row(same, 0)['objective']:.9f}")
    print(f"\nratesmith is {their_seconds / our_seconds:.1f} times faster")


if __name__ == "__main__":
    main()
