import pytest

import wfstream as wf

REPORT = """network,price,offers,accepts,impressions,revenue
x (bidding),,10000,2000,2000,{x}
y (bidding),,10000,1000,1000,{y}
a,10,9000,900,900,9
b,4,7100,1420,1420,5.68
"""


@pytest.fixture
def report(tmp_path):
    def write(x, y):
        (tmp_path / "report.csv").write_text(REPORT.format(x=x, y=y))
        return tmp_path / "report.csv"

    return write


def test_one_bidders_revenue_does_not_pass_for_that_of_all(report):
    assert wf.fit_scenario(report("n/a", 8)).scenario == wf.fit_scenario(report("", "")).scenario
    assert wf.fit_scenario(report(12, 8)).scenario != wf.fit_scenario(report("", "")).scenario
