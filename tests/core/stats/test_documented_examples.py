import doctest
from pathlib import Path


def test_the_examples_of_the_manual_give_what_it_shows():
    page = Path(__file__).parents[3] / "docs" / "tests.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed
