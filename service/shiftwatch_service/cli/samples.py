"""`shiftwatch test`, `shiftwatch normality` and `shiftwatch fit`: the batch tests on files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.options import BY, READER, AsJson, Given, with_groups

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    import shiftwatch as sw
    from shiftwatch_service.reader import Several

    _Samples = dict[str, NDArray[np.float64]]

_Alpha = Annotated[float, Option(metavar="P", help="The significance level.")]
_MAX_PROJECTIONS_SHOWN = 3
# Below this size, a log-normal sample often passes the test's own check of normality.
_FEW_POINTS = 30


class TwoSampleMethod(StrEnum):
    GW = "gw"
    WFT = "wft"
    FTMIN = "ftmin"
    FTFISH = "ftfish"
    GPW = "gpw"
    WASSERSTEIN = "wasserstein"


class Family(StrEnum):
    EXPONENTIAL = "exponential"
    LOGNORMAL = "lognormal"
    GAMMA = "gamma"


class Calibration(StrEnum):
    GAUSSIAN = "gaussian"
    PERMUTATION = "permutation"


@with_groups(reading=BY | READER)
def two_sample(
    x: Annotated[str, Argument(metavar="X", help="The file of the reference sample.")],
    y: Annotated[str, Argument(metavar="Y", help="The file of the sample to compare with it.")],
    *,
    method: Annotated[
        TwoSampleMethod | None,
        Option(help="[default: gw for one column, gpw for several, wasserstein with --family]"),
    ] = None,
    family: Annotated[
        Family | None,
        Option(help="X's family of laws, if it is not Gaussian: lognormal for most timings."),
    ] = None,
    alpha: _Alpha = 0.05,
    sigma: Annotated[
        float | None, Option(metavar="SD", help="For gw: X's standard deviation, if it is known.")
    ] = None,
    calibration: Annotated[
        Calibration, Option(help="Take permutation for skewed or rounded values, such as timings.")
    ] = Calibration.GAUSSIAN,
    draws: Annotated[int, Option(metavar="N", help="The number of permutations.")] = 999,
    seed: Annotated[int, Option(metavar="N", help="Seeds the permutations.")] = 0,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Test whether two files come from the same distribution."""
    if x == y == "-":
        raise CommandError("only one of X and Y can be standard input")
    names, firsts = _read_samples(x, reading, "named")
    other_names, seconds = _read_samples(y, reading, "named")
    order = _pair_columns(names, other_names)
    method = _choose_method(method, family, len(names))
    if sigma is not None and method != TwoSampleMethod.GW:
        raise CommandError("--sigma applies only to --method gw")
    options: dict[str, Any] = {"alpha": alpha, "draws": draws, "seed": seed}
    options |= {"calibration": calibration.value} if calibration == Calibration.PERMUTATION else {}
    options |= {} if sigma is None else {"sigma": sigma}
    options |= {} if family is None else {"family": family.value}
    is_unchecked = False
    for series in _shared_series(firsts, seconds):
        first, second = firsts[series], seconds[series][:, order]
        if method != TwoSampleMethod.GPW:
            first, second = (_one_column(names, s, f"--method {method}") for s in (first, second))
        with _naming(series, x=x, y=y):
            result = _test(method)(first, second, **options)
        verdict = "The samples differ" if result.reject else "No evidence that the samples differ"
        _print_result(result, verdict, names, series, as_json=as_json)
        is_assumed = result.calibration != "permutation" and not result.warnings
        is_unchecked |= is_assumed and result.reject and len(first) < _FEW_POINTS
    if is_unchecked:
        tell(
            f"Note: So few points cannot show that X is {family or 'Gaussian'}, as the test "
            "assumes; --calibration permutation assumes nothing."
        )


def _choose_method(
    method: TwoSampleMethod | None, family: Family | None, columns: int
) -> TwoSampleMethod:
    if family is not None:
        if method not in (None, TwoSampleMethod.WASSERSTEIN):
            raise CommandError("--family applies only to --method wasserstein")
        return TwoSampleMethod.WASSERSTEIN
    if method == TwoSampleMethod.WASSERSTEIN:
        raise CommandError("--method wasserstein needs --family")
    return method or (TwoSampleMethod.GW if columns == 1 else TwoSampleMethod.GPW)


def _test(method: TwoSampleMethod) -> Any:
    import shiftwatch as sw

    return getattr(sw, f"{method}_test")


def _shared_series(firsts: "_Samples", seconds: "_Samples") -> list[str]:
    from shiftwatch_service.reader.options import quote

    if not (shared := [name for name in firsts if name in seconds]):
        raise CommandError("X and Y have no series in common: pick one with --where")
    for name in sorted(firsts.keys() ^ seconds.keys()):
        tell(f"Note: Left out {quote(name)}, which only {'X' if name in firsts else 'Y'} has.")
    return shared


@with_groups(reading=READER)
def normality(
    x: Annotated[str, Argument(metavar="X", help="The file of the sample.")],
    *,
    alpha: _Alpha = 0.05,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Test whether a file's values are Gaussian."""
    _test_one_sample(x, None, alpha, reading, as_json=as_json)


@with_groups(reading=READER)
def fit(
    x: Annotated[str, Argument(metavar="X", help="The file of the sample.")],
    *,
    family: Annotated[Family, Option(help="The family of laws that X may come from.")],
    alpha: _Alpha = 0.05,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Test whether a file's values are exponential, log-normal or gamma."""
    _test_one_sample(x, family, alpha, reading, as_json=as_json)


def _test_one_sample(
    x: str, family: Family | None, alpha: float, reading: Given, *, as_json: bool
) -> None:
    import shiftwatch as sw

    names, samples = _read_samples(x, reading, "never")
    sample = _one_column(names, samples.popitem()[1], "the test")
    with _naming("", x=x):
        result = (
            sw.fit_test(sample, family.value, alpha) if family else sw.normality_test(sample, alpha)
        )
    verdict = f"The sample {'is not' if result.reject else 'may be'} {family or 'Gaussian'}"
    _print_result(result, verdict, names, "", as_json=as_json)


def _read_samples(file: str, reading: Given, several: "Several") -> "tuple[list[str], _Samples]":
    """The names of the columns, and each series' complete rows."""
    import numpy as np

    from shiftwatch_service.cli.files import open_series

    # The order of a sample does not matter, so rows out of time order are no reason to stop.
    with open_series(file, {"order": "file", **reading}, several) as series:
        samples = {part.name: part.block(0, len(part)).values for part in series.parts()}
    complete = {name: rows[~np.isnan(rows).any(axis=1)] for name, rows in samples.items()}
    if left_out := len(series) - sum(map(len, complete.values())):
        tell(f"Note: Left out the rows with a missing value: {left_out:,}.")
    return series.channels, complete


def _pair_columns(names: list[str], others: list[str]) -> list[int]:
    """Pair the columns by name where the names are the same, and else by position."""
    if len(names) != len(others):
        raise CommandError(
            f"X has {len(names)} columns of numbers and Y has {len(others)}: "
            "choose the same ones with --columns"
        )
    ours, theirs = ([name.casefold() for name in side] for side in (names, others))
    if ours != theirs and sorted(ours) == sorted(set(theirs)):
        return [theirs.index(name) for name in ours]
    if ours != theirs and len(ours) > 1:
        tell("Note: The columns have different names, and were paired by position.")
    return list(range(len(names)))


def _one_column(
    names: list[str], sample: "NDArray[np.float64]", user: str
) -> "NDArray[np.float64]":
    if len(names) > 1:
        raise CommandError(f"{user} takes one column, not {len(names)}: choose it with --columns")
    return sample[:, 0]


@contextmanager
def _naming(series: str, **files: str) -> Iterator[None]:
    """Report a refused argument by its file or its option."""
    import shiftwatch as sw
    from shiftwatch_service.cli.files import file_label

    try:
        yield
    except sw.InputError as error:
        subjects = {name: f"--{name}" for name in ("alpha", "sigma", "draws", "seed")}
        subjects |= {
            field: f"{file_label(name)}: {series}".strip() for field, name in files.items()
        }
        subject = subjects.get(error.field, error.field)
        raise CommandError(f"{subject} {_with_flags(error.reason)}") from None


def _with_flags(message: str) -> str:
    """Spell the library's advice as the command line takes it."""
    return message.replace('calibration="permutation"', "--calibration permutation")


def _print_result(
    result: "sw.Result", verdict: str, names: list[str], series: str, *, as_json: bool
) -> None:
    fields = result.to_dict()
    if as_json:
        typer.echo(json.dumps({"series": series} | fields if series else fields))
        return
    verdict = f"{printable(series)}: {verdict}" if series else verdict
    typer.secho(f"{verdict} (p = {result.pvalue:.3g}, alpha = {result.alpha:g}).", bold=True)
    projections = sorted(fields.pop("projections", ()), key=lambda each: each["pvalue"])
    for name, value in fields.items():
        if name not in ("alpha", "reject", "warnings"):
            typer.echo(f"  {name:<28}{_show(value)}")
    for projection in projections[:_MAX_PROJECTIONS_SHOWN]:
        weights = sorted(zip(projection["direction"], names, strict=True), key=lambda w: -abs(w[0]))
        along = " ".join(f"{weight:+.2f} {name}" for weight, name in weights[:3])
        typer.echo(printable(f"  {'projection':<28}p = {projection['pvalue']:.3g} along {along}"))
    for warning in result.warnings:
        tell(f"Warning: {_with_flags(warning)}")


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_show(part)}" for name, part in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value)
