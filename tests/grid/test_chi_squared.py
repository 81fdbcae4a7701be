import pytest
from scipy.special import chdtri

from dse.grid.chi_squared import chi_squared_figures


@pytest.mark.parametrize("freedom", [1, 2, 3, 7, 30, 95, 1_000, 398_146, 2_000_001, 10**12])
def test_the_limit_is_scipys(freedom):
    limit = chi_squared_figures(0.0, freedom)["chi_squared.threshold"]
    assert limit == pytest.approx(chdtri(freedom, 0.05), rel=1e-10 if freedom > 1e5 else 1e-11)
