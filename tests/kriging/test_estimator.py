from sklearn.utils.estimator_checks import check_estimator

from socsurrogate.kriging import Kriging


def test_passes_scikit_learns_checks():
    check_estimator(Kriging(), on_skip=None)
