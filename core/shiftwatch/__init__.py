"""Wasserstein tests for samples, and change-point detection for streams."""

from importlib.metadata import version as _version

from shiftwatch._errors import CheckpointError, InputError
from shiftwatch._incidents import Incident, find_incidents
from shiftwatch._offline.segment import segment
from shiftwatch._results.changes import Changes
from shiftwatch._results.incidents import Incidents
from shiftwatch._stats.combined import ftfish_test, ftmin_test, wft_test
from shiftwatch._stats.fit import fit_test
from shiftwatch._stats.gpw import gpw_test
from shiftwatch._stats.gw import gw_test
from shiftwatch._stats.normality import normality_test
from shiftwatch._stats.null import lognormal_parameters
from shiftwatch._stats.results import (
    FitResult,
    FTResult,
    GPWResult,
    GWResult,
    NormalityResult,
    Projection,
    Result,
    WassersteinResult,
    WFTResult,
)
from shiftwatch._stats.terms import Terms
from shiftwatch._stats.wasserstein import wasserstein_test
from shiftwatch._stream.detector import Detector, detect
from shiftwatch._stream.events import ChangePoint, ChannelChange, Level
from shiftwatch._stream.lockstep import update_each
from shiftwatch._stream.settings import Settings
from shiftwatch._stream.warm_up import warm_up
from shiftwatch._workloads.comparison import compare
from shiftwatch._workloads.deploys import Deploy
from shiftwatch._workloads.verdicts import Comparison, Difference

__version__ = _version("shiftwatch")
# A traceback then shows the name to catch.
CheckpointError.__module__ = InputError.__module__ = __name__

__all__ = [
    "ChangePoint",
    "Changes",
    "ChannelChange",
    "CheckpointError",
    "Comparison",
    "Deploy",
    "Detector",
    "Difference",
    "FTResult",
    "FitResult",
    "GPWResult",
    "GWResult",
    "Incident",
    "Incidents",
    "InputError",
    "Level",
    "NormalityResult",
    "Projection",
    "Result",
    "Settings",
    "Terms",
    "WFTResult",
    "WassersteinResult",
    "compare",
    "detect",
    "find_incidents",
    "fit_test",
    "ftfish_test",
    "ftmin_test",
    "gpw_test",
    "gw_test",
    "lognormal_parameters",
    "normality_test",
    "segment",
    "update_each",
    "warm_up",
    "wasserstein_test",
    "wft_test",
]
