"""`shiftwatch test` and `shiftwatch normality`: the batch tests on files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.options import READER, AsJson, Given, with_groups

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    import shiftwatch as sw

_Alpha = Annotated[float, Option(metavar="P", help="The significance level.")]
_MAX_PROJECTIONS_SHOWN = 3


class TwoSampleMethod(StrEnum):
    GW = "gw"
    WFT = "wft"
    FTMIN = "ftmin"
    FTFISH = "ftfish"
    GPW = "gpw"


@with_groups(reading=READER)
def two_sample(
    x: Annotated[str, Argument(metavar="X", help="The file of the reference sample.")],
    y: Annotated[str, Argument(metavar="Y", help="The file of the sample to compare with it.")],
    *,
    method: Annotated[
        TwoSampleMethod | None, Option(help="[default: gw for one column, gpw for several]")
    ] = None,
    alpha: _Alpha = 0.05,
    sigma: Annotated[
        float | None, Option(metavar="SD", help="For gw: X's standard deviation, if it is known.")
    ] = None,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Test whether two files come from the same distribution."""
    import shiftwatch as sw

    if x == y == "-":
        raise CommandError("only one of X and Y can be standard input")
    names, first = _read_sample(x, reading)
    other_names, second = _read_sample(y, reading)
    second = second[:, _pair_columns(names, other_names)]
    method = method or (TwoSampleMethod.GW if len(names) == 1 else TwoSampleMethod.GPW)
    if sigma is not None and method != TwoSampleMethod.GW:
        raise CommandError("--sigma applies only to --method gw")
    if method != TwoSampleMethod.GPW:
        first, second = (_one_column(names, s, f"--method {method}") for s in (first, second))
    with _naming(x=x, y=y):
        extra = {} if sigma is None else {"sigma": sigma}
        result = getattr(sw, f"{method}_test")(first, second, alpha=alpha, **extra)
    verdict = "The samples differ" if result.reject else "No evidence that the samples differ"
    _print_result(result, verdict, names, as_json=as_json)


@with_groups(reading=READER)
def normality(
    x: Annotated[str, Argument(metavar="X", help="The file of the sample.")],
    *,
    alpha: _Alpha = 0.05,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Test whether a file's values are Gaussian."""
    import shiftwatch as sw

    names, sample = _read_sample(x, reading)
    with _naming(x=x):
        result = sw.normality_test(_one_column(names, sample, "the test"), alpha=alpha)
    verdict = "The sample is not Gaussian" if result.reject else "The sample may be Gaussian"
    _print_result(result, verdict, names, as_json=as_json)


def _read_sample(file: str, reading: Given) -> "tuple[list[str], NDArray[np.float64]]":
    import numpy as np

    from shiftwatch_service.cli.files import open_series

    # The order of a sample does not matter, so rows out of time order are no reason to stop.
    with open_series(file, {"order": "file", **reading}) as series:
        values = series.block(0, len(series)).values
    complete = ~np.isnan(values).any(axis=1)
    if not complete.all():
        tell(f"Note: Left out the rows with a missing value: {(~complete).sum():,}.")
    return series.channels, values[complete]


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
def _naming(**files: str) -> Iterator[None]:
    """Report a refused argument by its file or its option."""
    import shiftwatch as sw
    from shiftwatch_service.cli.files import file_label

    try:
        yield
    except sw.InputError as error:
        subjects = {"alpha": "--alpha", "sigma": "--sigma"}
        subjects |= {field: f"{file_label(name)}:" for field, name in files.items()}
        raise CommandError(f"{subjects.get(error.field, error.field)} {error.reason}") from None


def _print_result(result: "sw.Result", verdict: str, names: list[str], *, as_json: bool) -> None:
    fields = result.to_dict()
    if as_json:
        typer.echo(json.dumps(fields))
        return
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
        tell(f"Warning: {warning}")


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_show(part)}" for name, part in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value)
