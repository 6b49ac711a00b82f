import numpy as np
import pytest
from scipy.special import ndtr

import bayescorr as bc

SMOOTH = bc.Model(thresholds="smooth")


def test_a_curve_gives_a_pd_to_grades_without_defaults():
    rank = np.arange(12)
    pds = ndtr(-4.6 + 0.2 * rank + 0.01 * rank**2)
    panel = bc.simulate(None, {"pd": pds, "rho": 0.05}, periods=30, obligors=400, seed=1)
    assert panel.to_xarray()["defaults"][:, 0].sum() == 0
    peak, found = bc.mle(panel, SMOOTH), bc.fit(panel, SMOOTH, seed=1).summary("pd", interval=0.99)
    assert ((found["lower"] < pds) & (pds < found["upper"])).all()
    np.testing.assert_allclose(np.diff(peak.params["threshold"], 3), 0, atol=1e-12)
    assert peak.lr_test(bc.mle(panel)).df == 9
    with pytest.raises(bc.ModelError, match="three grades"):
        bc.fit(panel.sel(grade=panel.grades[:2]), SMOOTH)
