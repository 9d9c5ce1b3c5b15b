"""The examples, and other labs' files against an independent fit."""

import numpy as np
import pytest

from labqst import read_counts
from labqst.analysis.reconstruct import reconstruct
from tests.formats.samples import EXAMPLES, rho_of

JAMES_LINEAR = [
    *(0.4872, -0.0042 + 0.0114j, -0.0098 - 0.0178j, 0.5192 + 0.0380j),
    *(0.0045, 0.0271 - 0.0146j, -0.0648 - 0.0076j),
    *(0.0062, -0.0695 + 0.0134j),
    0.5020,
]


def assert_james(counts):
    assert rho_of(counts)[np.triu_indices(4)].round(4) == pytest.approx(JAMES_LINEAR, abs=1e-9)


def test_james_by_plate_angles():
    assert_james(read_counts(EXAMPLES / "james2001.csv", bench=EXAMPLES / "james2001.toml"))


def test_james_by_labels(shared_data):
    assert_james(read_counts(shared_data / "james2001/counts.csv", handedness="-i"))


def test_the_simulated_example_is_the_state_that_it_names():
    result = reconstruct(read_counts(EXAMPLES / "counts.csv"), target="0.8,0,0.2j,0.4+0.4j", resamples=0)
    assert result.metrics["fidelity"].value == pytest.approx(0.95 + 0.05 / 4, abs=0.01)
    assert (result.fit.verdict, result.warnings) == ("good", [])


@pytest.mark.parametrize(
    ("file", "conf", "target", "figures", "poor"),
    [
        ("james2001/counts.csv", None, "phi+", (0.9321, 0.9209, 0.9597), True),
        ("kwiat/bell_psi_data.txt", "kwiat/bell_psi_conf.txt", "psi+", (0.7383, 0.7079, 0.7971), True),
        ("kwiat/pythoneval_video.txt", None, "phi-", (0.9110, 0.9225, 0.5735), False),
        ("gil/counts.csv", None, "phi+", (0.9937, 0.9938, 0.9959), False),
        ("bozanic/example.xlsx", None, "psi-", (0.9661, 0.9709, 0.8975), None),
    ],
)
def test_reference_figures(shared_data, file, conf, target, figures, poor):
    counts = read_counts(shared_data / file, conf=conf and shared_data / conf)
    result = reconstruct(counts, target=target, resamples=0)
    found = [result.metrics[name].value for name in ("purity", "concurrence", "fidelity")]
    assert found == pytest.approx(figures, abs=0.002)
    assert poor in (None, result.fit.verdict == "poor")
    assert counts.poisson == ("gil" not in file)
