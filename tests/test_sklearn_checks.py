import pytest
from estimators import REGRESSORS, TRANSFORMERS, make, short_search, slow_unless
from sklearn.utils import estimator_checks

# The checks fit noise, on a few rows.
pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.RatesmithWarning")

ESTIMATORS = [*REGRESSORS, *TRANSFORMERS, "TariffClassifier"]
# The checks fit each estimator about 80 times, which is quick only where nothing is searched for.
SEARCH_NOTHING = ("GLMRegressor", "LVariableEncoder", "ODummyEncoder")
TRAINS_A_BOOSTER = (
    "MaidrrSurrogate",
    "GuidedGLMRegressor",
    "IBLMRegressor",
    "RuleEnsemble",
    "TariffRegressor",
    "TariffClassifier",
    "PDPartitioner",
    "AutoCalibratedBinner",
)


def expected_failures(estimator):
    if type(estimator).__name__ not in TRAINS_A_BOOSTER:
        return {}
    return {
        "check_sample_weight_equivalence_on_dense_data": (
            "The default booster samples rows and counts them in its leaves, so repeated rows "
            "give other trees than weights do. With a fixed black box the two agree."
        )
    }


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in SEARCH_NOTHING])
def test_scikit_learns_checks_of_the_interface_pass(name):
    estimator_checks.check_estimator(make(name, **short_search(name)), legacy=False, on_skip=None)


@pytest.mark.parametrize("name", slow_unless(SEARCH_NOTHING, ESTIMATORS))
def test_scikit_learns_checks_pass(name):
    estimator = make(name)
    estimator_checks.check_estimator(
        estimator, expected_failed_checks=expected_failures(estimator), on_skip=None
    )


@pytest.mark.parametrize("name", TRANSFORMERS)
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_get_feature_names_out_error",
    ],
)
def test_transformers_name_their_output(name, check):
    getattr(estimator_checks, check)(name, make(name))
