"""The constructor parameters that several estimators share, for `parameters_from`."""

SHARED = """
Parameters
----------
estimator : estimator, booster or function
    The black box, which predicts rates. A fitted one is used as it is. An unfitted one is
    cloned and fitted.
barred_pairs : list of pairs
    Pairs of features that are never used.
effect : {"pd", "ale"}
    How the black box's effect of a single feature is measured: by partial dependence, or by
    accumulated local effects.
effect_scale : {"link", "response"}
    The scale on which the black box's predictions are averaged and compared.
max_rows : int or None
    The size of the background sample over which the black box's effects are averaged. None
    takes every row.
encode : {"onehot", "ordinal", "category"}
    A column a group, a group number a feature, or a frame of labels that also passes on the
    exposure and offset columns.
features : list of str
    The features to group and to output; by default, all. The black box still gets every column.
keep_exposure : bool
    Whether the exposure and offset columns are passed on, last, for the next step. The output is
    then a frame. By default only `encode="category"` passes them on.
n_bins : int
    The most bands of a numeric feature.
strategy : {"quantile", "uniform"}
    Bands of equal weight, or of equal width. An empty band is left out.
edges : dict
    By numeric feature, your own edges between right-closed bands, in place of automatic ones.
    The outer limits may be left out, or given as infinite.
family : {"poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian", "binomial"}
    The distribution of `y`: poisson for claim counts, gamma for average costs, tweedie for
    pure premiums, binomial for probabilities.
power : float
    The variance power of `family="tweedie"`: the variance is proportional to `mean ** power`.
link : {"auto", "log", "identity", "logit"}
    "auto" is identity for gaussian, logit for binomial, and log otherwise.
exposure : str
    The column of `X` that holds each row's exposure, such as years insured. With it, `y` is a
    total (claims or cost), `y / exposure` is fitted with the exposure as weight, and a
    prediction is the rate times the exposure. Without it, `y` and predictions are rates, and
    the exposure goes in `sample_weight`. The column is never a rating factor.
offset : str
    A column of `X` that is added to the linear predictor with a coefficient of one, in fit and
    in prediction. It is never a rating factor.
categorical_features : list of str
    Numeric columns to treat as categorical. Strings, categories and booleans always are.
dispersion : "pearson" or float
    The dispersion behind standard errors and intervals. By default it is 1 for poisson and
    binomial, with a warning if the data is far from that, and Pearson's estimate otherwise.
cv : int or splitter
    The folds of cross-validation. A number deals the rows, or the `groups` of `fit`, into that
    many shuffled folds.
selection : {"min", "1se"}
    The fit with the lowest cross-validated deviance, or the simplest within one standard error
    of it.
handle_unknown : {"base", "error"}
    What a level or missing value that training did not see gets: the base level, with a
    warning, or a ValueError.
random_state : int, RandomState or None
    Seeds every random step: folds, samples of rows, and any model that is trained on the way.
n_jobs : int
    The number of threads, or -1 for all cores. It does not change the result.
verbose : int
    Whether to show a progress bar.
"""
