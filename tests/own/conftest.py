import pytest

import bayescorr as bc
from tests import panels
from tests.own import written


@pytest.fixture(scope="session")
def logit_fit():
    return bc.fit(panels.counts(), written.logit, seed=1)


@pytest.fixture(scope="session")
def agency(cerep):
    return cerep.sel(grade=["BBB", "BB", "B"])
