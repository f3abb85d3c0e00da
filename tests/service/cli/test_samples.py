import json

import numpy as np
import pytest

import shiftwatch as sw

RANDOM = np.random.default_rng(3)
X = RANDOM.normal([0, 50], 1, (60, 2))
Y = RANDOM.normal([2, 50], 1, (45, 2))


def as_json(result):
    return [json.loads(json.dumps(result.to_dict()))]


@pytest.mark.parametrize("method", ["gw", "wft", "ftmin", "ftfish"])
def test_each_method_gives_the_library_s_result(run, save, method):
    flags = ["--method", method, "--columns", "a", "--alpha", "0.01", "--json"]
    expected = getattr(sw, f"{method}_test")(X[:, 0], Y[:, 0], alpha=0.01)
    assert run("test", save(X, "x"), save(Y, "y"), *flags).objects == as_json(expected)


@pytest.mark.parametrize("family", ["exponential", "lognormal", "gamma"])
def test_each_family_gives_the_library_s_results(run, save, family):
    x, y = np.exp(X[:, :1]), np.exp(Y[:, :1])
    files, flags = (save(x, "x"), save(y, "y")), ("--family", family, "--json")
    assert run("test", *files, *flags).objects == as_json(sw.wasserstein_test(x, y, family))
    permuted = sw.wasserstein_test(x, y, family, calibration="permutation")
    assert run("test", *files, *flags, "--calibration", "permutation").objects == as_json(permuted)
    assert run("fit", files[0], *flags).objects == as_json(sw.fit_test(x, family))


def test_a_fit_is_put_in_words(run, save):
    path = save(np.exp(X[:, :1] / 4))
    assert run("fit", path, "--family", "exponential").out.startswith(
        "The sample is not exponential"
    )
    assert run("fit", path, "--family", "lognormal").out.startswith("The sample may be lognormal")


def test_several_columns_get_the_projected_test_and_are_paired_by_name(run, save):
    files = save(X, "x"), save(Y[:, ::-1], "y", names="BA")
    assert run("test", *files, "--json").objects == as_json(sw.gpw_test(X, Y))
    assert run("test", *files).out.startswith("The samples differ (p = ")


def test_the_same_sample_twice_does_not_differ(run, save):
    path = save(X[:, :1])
    assert run("test", path, "-", stdin=path.read_bytes()).out.startswith("No evidence")


def test_normality_leaves_out_missing_values_and_says_so(run, save):
    skewed = np.exp(2 * X[:, :1])
    path = save(np.vstack([skewed, [[np.nan]]]))
    outcome = run("normality", path, "--json")
    assert outcome.objects == as_json(sw.normality_test(skewed[:, 0]))
    assert "missing value: 1." in outcome.err
    assert run("normality", path).out.startswith("The sample is not Gaussian")


def test_a_warning_is_shown(run, save):
    assert "Warning:" in run("test", save(np.exp(3 * X[:, :1]), "x"), save(Y[:, :1], "y")).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("test one two", "X has 1 columns of numbers and Y has 2"),
        ("test two two --method wft", "takes one column, not 2"),
        ("test one one --method wft --sigma 1", "only to --method gw"),
        ("test one one --alpha 2", "--alpha must be"),
        ("test one short", "short: "),
        ("test - -", "only one"),
        ("test one one --method gw --family gamma", "only to --method wasserstein"),
        ("test one one --method wasserstein", "needs --family"),
        ("test one one --family gamma", "always positive; --calibration permutation takes"),
        ("fit one --family exponential", "one: has -"),
        ("normality two", "choose it with --columns"),
        ("normality constant", "constant: "),
    ],
)
def test_a_mistake_names_its_file_or_option(run, save, tmp_path, monkeypatch, arguments, cause):
    samples = {"one": X[:, :1], "two": X, "short": X[:2, :1], "constant": np.ones((20, 1))}
    for name, values in samples.items():
        save(values, name)
    monkeypatch.chdir(tmp_path)
    assert cause in run(*arguments.split()).error
