import doctest
import inspect
import subprocess
import sys

import pytest

import shiftwatch as sw

TESTS = ["ftfish_test", "ftmin_test", "gpw_test", "gw_test", "normality_test", "wft_test"]
RESULTS = ["FTResult", "GPWResult", "GWResult", "NormalityResult", "Projection", "Result"]
STREAMS = ["ChangePoint", "ChannelChange", "Detector", "Level", "Settings", "detect", "warm_up"]
OTHERS = ["CheckpointError", "InputError", "Terms", "WFTResult", "lognormal_parameters"]


def test_the_public_names_are_exactly_these():
    assert sorted(sw.__all__) == sorted(TESTS + RESULTS + STREAMS + OTHERS)
    assert [name for name in dir(sw) if not name.startswith("_")] == sorted(sw.__all__)


@pytest.mark.parametrize("name", sw.__all__)
def test_each_is_documented(name):
    assert inspect.getdoc(getattr(sw, name)).splitlines()[0].endswith(".")


@pytest.mark.parametrize("name", [*TESTS, "lognormal_parameters"])
def test_the_example_in_its_docstring_runs(name):
    [example] = doctest.DocTestFinder().find(getattr(sw, name))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_the_library_loads_neither_scipy_stats_nor_the_service():
    code = "import sys, shiftwatch as sw; sw.wft_test(range(9), range(7)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"scipy.stats", "shiftwatch_service", "fastapi", "redis"}.isdisjoint(loaded)
