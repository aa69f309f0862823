"""A cross-validated lasso path over O-dummies on bemtpl: AGLMRegressor against glum."""

import numpy as np
from portfolios import THREADS, measured, read_split
from sklearn.model_selection import KFold

from ratesmith import AGLMRegressor, ODummyEncoder

PENALTIES, FOLDS, WEAKEST_SHARE = 50, 5, 1e-3


def compare(folder):
    """Our run and glum's, on the same columns, folds and penalties, and their objectives."""
    from glum import GeneralizedLinearRegressorCV

    train = read_split(folder, "bemtpl")[0]
    folds = list(KFold(FOLDS, shuffle=True, random_state=0).split(train.X))
    # Neither this fit nor the encoding for glum is timed.
    probe = AGLMRegressor(n_alphas=1, cv=folds).fit(train.X, train.y, train.weight)
    alphas = np.geomspace(probe.alpha_, WEAKEST_SHARE * probe.alpha_, PENALTIES)
    encoder = ODummyEncoder(edges=probe.edges_, drop="first").fit(train.X, None, train.weight)
    assert list(encoder.get_feature_names_out()) == probe.coef_names_

    model = AGLMRegressor(alphas=alphas, cv=folds, n_jobs=THREADS)
    ours = measured(model.fit, train.X, train.y, train.weight)
    columns = encoder.transform(train.X)
    peer = GeneralizedLinearRegressorCV(family="poisson", l1_ratio=1, alphas=alphas, cv=folds)
    theirs = measured(peer.fit, columns, train.y, train.weight)

    def outcome(fitted):
        deviance = train.deviance(np.exp(fitted.intercept_ + columns @ fitted.coef_))
        objective = deviance / 2 + fitted.alpha_ * np.abs(fitted.coef_).sum()
        return f"alpha {fitted.alpha_:.4g}, objective {objective:.8f}"

    return ours, theirs, f"{columns.shape[1]} columns; {outcome(model)} against {outcome(peer)}"
