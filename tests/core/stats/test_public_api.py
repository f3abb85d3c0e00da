import doctest
import inspect
import pickle
import subprocess
import sys
import traceback

import numpy as np
import pytest

import shiftwatch as sw

TESTS = ["ftfish_test", "ftmin_test", "gpw_test", "gw_test", "normality_test", "wft_test"]
FAMILY_TESTS = ["fit_test", "wasserstein_test"]
RESULTS = ["FTResult", "GPWResult", "GWResult", "NormalityResult", "Projection", "Result"]
DETECTION = ["Detector", "detect", "update_each", "find_incidents", "segment"]
STREAMS = [*DETECTION, "ChangePoint", "ChannelChange", "Level", "Settings", "warm_up"]
OTHERS = [
    *("CheckpointError", "Changes", "Incident", "Incidents", "InputError"),
    *("Terms", "WFTResult", "lognormal_parameters"),
    *("FitResult", "WassersteinResult"),
    *("Comparison", "Deploy", "Difference", "compare"),
]


def test_the_public_names_are_exactly_these():
    assert sorted(sw.__all__) == sorted(TESTS + FAMILY_TESTS + RESULTS + STREAMS + OTHERS)
    assert [name for name in dir(sw) if not name.startswith("_")] == sorted(sw.__all__)


@pytest.mark.parametrize("name", sw.__all__)
def test_each_is_documented(name):
    assert inspect.getdoc(getattr(sw, name)).splitlines()[0].endswith(".")


@pytest.mark.parametrize("name", [*TESTS, *FAMILY_TESTS, *DETECTION, "lognormal_parameters"])
def test_the_example_in_its_docstring_runs_as_pasted(name):
    [example] = doctest.DocTestFinder(recurse=False).find(getattr(sw, name), globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", TESTS)
def test_a_result_unpacks_as_scipys_do_and_prints_briefly(name):
    x, y = np.random.default_rng(0).normal(size=(2, 30, 8 if name == "gpw_test" else 1))
    result = sw.normality_test(x) if name == "normality_test" else getattr(sw, name)(x, y)
    statistic, pvalue = result
    assert (statistic, pvalue) == (result.statistic, result.pvalue)
    assert f"pvalue={float(pvalue)}," in repr(result)
    assert len(repr(result)) < 600


def test_an_error_shows_its_public_name_and_crosses_processes():
    error = pickle.loads(pickle.dumps(sw.InputError("x", "is odd")))
    assert traceback.format_exception_only(error) == ["shiftwatch.InputError: x: is odd\n"]


def test_the_library_loads_neither_scipy_stats_nor_pandas_nor_the_service():
    code = "import sys, shiftwatch as sw; sw.wft_test(range(9), range(7)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"scipy.stats", "shiftwatch_service", "fastapi", "redis", "pandas"}.isdisjoint(loaded)
