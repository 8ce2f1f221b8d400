"""Results read back from their folder."""

import csv
import json
from os import PathLike
from pathlib import Path
from typing import Any

from dmpc.errors import InputError
from dmpc.results.base import FORMAT
from dmpc.results.folder import SUMMARY, finish_publishing
from dmpc.results.run import RunResult, RunSummary
from dmpc.results.sweep import FailedCell, SweepResult
from dmpc.results.trajectory import Trajectory
from dmpc.scenarios.reading import load_scenario

_PROVENANCE = ("dmpc_version", "versions", "scenario", "input_files")


def load_results(folder: str | PathLike[str]) -> RunResult | SweepResult:
    """Read back what `run`, `emulate` or `sweep` saved, in this version or an earlier one.

    Parameters
    ----------
    folder : str or path
        The folder that was given as `out`, or to `save`.

    Returns
    -------
    RunResult or SweepResult
        A field that the version which wrote it did not record is None.

    Raises
    ------
    InputError
        If a file is missing, damaged or of a later format, or the results are of another kind.

    Examples
    --------
    >>> hour = dmpc.run("office", algorithm="explicit", size=3, steps=4, out="hour")
    >>> dmpc.load_results("hour").kpi == hour.kpi
    True
    """
    path = Path(folder)
    reading = path / SUMMARY
    finish_publishing(path)
    try:
        summary = _read_json(reading)
        if "runs" not in summary and "kpi" not in summary:
            raise InputError(f"{reading}: these are not the results of a run or a sweep")
        made = {key: summary[key] for key in _PROVENANCE if key in summary}
        scenario = load_scenario(path / "scenario.toml")
        details = _read_json(reading := path / "detail.json")["runs"]
        if "runs" in summary:
            reading = path / SUMMARY
            pairs = zip(summary["runs"], details, strict=True)
            return SweepResult(
                axes=summary["axes"],
                runs=[RunSummary(**RunSummary.fields_from(*pair)) for pair in pairs],
                failures=[FailedCell(**cell) for cell in summary["failures"]],
                notes=summary.get("notes"),
                scenario=scenario,
                provenance=made,
            )
        with (reading := path / "trajectory.csv").open(encoding="utf-8-sig", newline="") as lines:
            trajectory = Trajectory.from_csv(lines)
        if len(trajectory) != summary["steps"]:
            raise InputError(f"{reading}: it has {len(trajectory)} of {summary['steps']} steps")
        reading = path / SUMMARY
        fields = RunSummary.fields_from(summary, details[0])
        return RunResult(**fields, scenario=scenario, trajectory=trajectory, provenance=made)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{reading}: cannot be read: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError, csv.Error) as error:
        raise InputError(f"{reading}: it is damaged ({type(error).__name__}: {error})") from None


def _read_json(path: Path) -> Any:
    document = json.loads(path.read_bytes())
    if document["format"] != FORMAT:
        raise InputError(f"{path}: format is {document['format']!r}; this version reads {FORMAT}")
    return document
