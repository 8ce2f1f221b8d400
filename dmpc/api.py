"""What the commands do, as functions.

Under `mpirun`, call them on every rank with the same arguments: rank 0 leads, and all ranks get the
result.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from multiprocessing import current_process
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from dmpc.emulation.status import EmulationStatus
from dmpc.errors import DmpcError, InputError, RunError
from dmpc.extras import require_extra
from dmpc.plugins import plugin_file
from dmpc.problems.files import ProblemSource
from dmpc.results.base import Result
from dmpc.results.capacity import CapacityResult
from dmpc.results.folder import POINTS, ResultFolder
from dmpc.results.identification import Identification
from dmpc.results.journal import Journal
from dmpc.results.notes import taking_notes
from dmpc.results.optima import Optima
from dmpc.results.provenance import provenance
from dmpc.results.run import RunResult
from dmpc.results.solve import SolveResult
from dmpc.results.sweep import SweepResult
from dmpc.scenarios.reading import Document, ScenarioSource, changes_from, plain_value
from dmpc.scenarios.schema import BuildingScenario, Scenario
from dmpc.scenarios.unused import note_unused_keys
from dmpc.scenarios.uses import Job
from dmpc.studies.capacity import search_capacity
from dmpc.studies.closed_loop import Progress, build_loop
from dmpc.studies.resuming import run_in_folder
from dmpc.studies.solving import solve_any
from dmpc.studies.sweep import MOST_CELLS, run_sweep
from dmpc.studies.wiring import BAD_INPUT
from network.launcher import LauncherMismatchError, detect_launch
from nodes.cluster import Cluster
from nodes.errors import DisagreementError, RankError, WorkerError
from nodes.job import run_job

if TYPE_CHECKING:
    from dmpc.modelling.model import Model
    from dmpc.modelling.polynomial_problem import PolynomialProblem

AnyResult = TypeVar("AnyResult", bound=Result)
Value = TypeVar("Value")
OneOrMore: TypeAlias = Value | Iterable[Value] | None
FilePath = str | PathLike[str]


def run(
    scenario: ScenarioSource,
    *,
    algorithm: str | None = None,
    network: str | None = None,
    delay: float | None = None,
    loss: float | None = None,
    size: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    weather: FilePath | None = None,
    freeway: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint: float = 5.0,
    progress: Progress | None = None,
) -> RunResult:
    """Run a scenario in closed loop.

    `scenario` is a bundled name, a TOML file, a dict of tables, a model or its `file.py:Name`.
    `overrides` sets any of its keys, as `{"table.key": value}`.
    `progress` is called with the steps done and their total. With `out`, the run leaves a
    checkpoint there about every `checkpoint` seconds, and `resume` goes on from it.
    """
    changes = changes_from(
        overrides, algorithm=algorithm, network=network, delay=delay, loss=loss,
        size=size, seed=seed, steps=steps, weather=weather, freeway=freeway,
    )  # fmt: skip

    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run to go on with")
    if not checkpoint >= 0:
        raise InputError(f"checkpoint: should be 0 or more seconds, not {checkpoint}")

    def lead(cluster: Cluster) -> RunResult:
        document = Document.read(scenario)
        checked = document.checked(Scenario, changes)
        note_unused_keys(document, changes, [Job(checked)])
        if out is None:
            return build_loop(checked, cluster).run(progress)
        return run_in_folder(checked, cluster, Path(out), overwrite, resume, checkpoint, progress)

    return _job(lead, {"function": "run", "scenario": scenario, **changes}, None, overwrite)


def emulate(
    scenario: ScenarioSource,
    *,
    algorithm: str | None = None,
    network: str | None = None,
    delay: float | None = None,
    loss: float | None = None,
    size: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    weather: FilePath | None = None,
    speed: float | None = None,
    port: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    points: FilePath | None = None,
    pcap: FilePath | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    watch: Callable[[EmulationStatus], None] | None = None,
) -> RunResult:
    """Run a building with the hub and each zone a BACnet/IP device, in processes of their own.

    The points list goes to `points`, and into `out`. `watch` is called before the first step and
    after each; the devices go on answering while it runs.
    """
    changes = changes_from(
        overrides, algorithm=algorithm, network=network, delay=delay, loss=loss,
        size=size, seed=seed, steps=steps, weather=weather, speed=speed, port=port,
    )  # fmt: skip
    require_extra("bacnet", "emulation")
    if detect_launch().size > 1:
        raise InputError("emulate starts its own processes; run it without mpirun")
    if current_process().daemon:
        raise InputError(
            "emulate starts a process for each device, which a worker of a multiprocessing.Pool "
            "cannot do; call it from the main process, or use a ProcessPoolExecutor"
        )
    for path in (Path(name) for name in (points, pcap) if name is not None):
        if path.exists() and not overwrite:
            raise InputError(f"{path}: it exists; choose another name, or pass --overwrite")

    def lead(cluster: Cluster) -> RunResult:
        from dmpc.studies.emulation import emulate_building

        document = Document.read(scenario)
        if document.plant_kind(changes) not in ("building", "energyplus"):
            raise InputError(
                f"{document.origin}: only plants of the kinds building and energyplus can be "
                "emulated; `dmpc run` takes all kinds"
            )
        checked = document.checked(Scenario, changes)
        assert isinstance(checked, BuildingScenario)
        note_unused_keys(document, changes, [Job(checked, "emulate")])
        lists = [Path(points)] if points is not None else []
        lists += [Path(out) / POINTS] if out is not None else []
        return emulate_building(checked, lists, None if pcap is None else Path(pcap), watch)

    return _job(lead, {}, out, overwrite)


def sweep(
    scenario: ScenarioSource,
    *,
    algorithm: OneOrMore[str] = None,
    network: OneOrMore[str] = None,
    delay: OneOrMore[float] = None,
    loss: OneOrMore[float] = None,
    size: OneOrMore[int] = None,
    seed: OneOrMore[int] = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    steps: int | None = None,
    weather: FilePath | None = None,
    freeway: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
) -> SweepResult:
    """Run every combination of the values given. `vary` sweeps any other scenario keys.

    Cells are spread over the MPI ranks or else over `jobs` processes, for which a script needs
    the usual `if __name__ == "__main__"` guard. `resume` keeps the cells already in `out`.
    """
    named = changes_from(
        None, algorithm=algorithm, network=network, delay=delay, loss=loss, size=size, seed=seed
    )
    axes = {key: _as_list(values) for key, values in {**named, **(vary or {})}.items()}
    changes = changes_from(overrides, steps=steps, weather=weather, freeway=freeway)
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the sweep to go on with")

    def lead(cluster: Cluster) -> SweepResult:
        document, journal = Document.read(scenario), None if out is None else Journal(Path(out))
        return run_sweep(document, changes, axes, cluster, jobs, journal, resume, progress)

    asked = {"function": "sweep", "scenario": scenario, **changes, **axes}
    return _job(lead, asked, out, overwrite, resume)


def capacity(
    scenario: ScenarioSource,
    *,
    algorithm: OneOrMore[str] = None,
    network: str | None = None,
    delay: float | None = None,
    loss: float | None = None,
    size: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    weather: FilePath | None = None,
    freeway: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    max_delay: float = 100.0,
    max_size: int = 2000,
    out: FilePath | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
) -> CapacityResult:
    """For each algorithm, the largest delay and the most zones at which it meets its deadlines."""
    changes = changes_from(
        overrides, network=network, delay=delay, loss=loss,
        size=size, seed=seed, steps=steps, weather=weather, freeway=freeway,
    )  # fmt: skip
    if not (0 < max_delay < float("inf") and max_size >= 1):
        raise InputError(f"max_delay and max_size must be positive, not {max_delay} and {max_size}")

    names, limits = _as_list(algorithm), (max_delay, max_size)

    def lead(cluster: Cluster) -> CapacityResult:
        document = Document.read(scenario)
        return search_capacity(document, changes, names, limits, cluster, jobs, progress)

    asked = {"function": "capacity", "scenario": scenario, "algorithm": names, **changes}
    return _job(lead, asked | {"max_delay": max_delay, "max_size": max_size}, out, overwrite)


def solve(
    problem: "ProblemSource | Model | PolynomialProblem",
    *,
    horizon: int | None = None,
    algorithm: str | None = None,
    network: str | None = None,
    delay: float | None = None,
    loss: float | None = None,
    seed: int | None = None,
    deadline: float | None = None,
    repeat: int = 1,
    overrides: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
) -> SolveResult:
    """Solve one problem: a file, a dict of the same keys, a problem object, or a model.

    A model may be named as `file.py:Name`. Its problem is that of time zero, over `horizon` steps.
    `deadline` is in seconds of virtual time. `repeat` solves it from cold that often, for timing.
    """
    changes = changes_from(
        overrides, algorithm=algorithm, network=network, delay=delay, loss=loss,
        seed=seed, deadline=deadline, horizon=horizon,
    )  # fmt: skip
    if repeat < 1:
        raise InputError(f"repeat: should be at least 1, not {repeat}")

    def lead(cluster: Cluster) -> SolveResult:
        result = solve_any(problem, changes, cluster, repeat)
        if isinstance(problem, str | PathLike):
            file = plugin_file(fspath(problem)) or Path(problem)
            result.provenance["input_files"] |= provenance(None, [file.absolute()])["input_files"]
        return result

    return _job(lead, {"function": "solve", "problem": problem, **changes}, out, overwrite)


def identify(
    logs: FilePath,
    *,
    zones: FilePath | None = None,
    weather: FilePath | None = None,
    mapping: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Identification:
    """Fit a model of each zone to a folder of trend logs. The result's `scenario` can be run.

    `zones` is a table of areas and hours, and `weather` an EPW file of the time of the logs.
    `mapping` is a mapping file, as `inspect` writes it, which says what each column of the logs is.
    """
    from dmpc.studies.identify import identify_building

    changes = changes_from(overrides, zones=zones, weather=weather)
    if mapping is not None:
        changes["plant.files.mapping"] = mapping
    asked = {"function": "identify", "logs": logs, **changes}
    return _job(lambda _: identify_building(Path(logs), changes, progress), asked, out, overwrite)


def multistart(
    model: "Model", horizon: int, *, starts: int = 100, seed: int = 0, jobs: int = 1
) -> Optima:
    """The distinct local optima that `ipm` finds from random starts, the best first.

    Starts are spread as a sweep's cells are, with the same result however they are.
    """
    from dmpc.studies.multistart import search_optima

    if min(horizon, starts) < 1 or seed < 0:
        raise InputError("horizon and starts should be at least 1, and seed at least 0")

    def lead(cluster: Cluster) -> Optima:
        return search_optima(model, horizon, starts, seed, cluster, jobs)

    asked = {"function": "multistart", "model": model, "horizon": horizon, "starts": starts}
    return _job(lead, asked | {"seed": seed}, None, False)


def _as_list(values: Any) -> list[Any]:
    if isinstance(values, str | PathLike) or not isinstance(values, Iterable):
        values = [] if values is None else [values]
    listed = [plain_value(value) for value in islice(values, MOST_CELLS + 1)]
    if len(listed) > MOST_CELLS:
        raise InputError(f"one axis has too many values; the limit is {MOST_CELLS:,} cells")
    return listed


def _job(
    lead: Callable[[Cluster], AnyResult],
    asked: Mapping[str, object],
    out: FilePath | None,
    overwrite: bool,
    resume: bool = False,
) -> AnyResult:
    """Run on all ranks, save on one, and turn the lower layers' errors into ours.

    `asked` has the arguments that decide the result, on which all ranks must agree.
    """

    def lead_and_save(cluster: Cluster) -> AnyResult:
        if out is None:
            return lead(cluster)
        path = Path(out)
        folder = ResultFolder.claim(path, overwrite or (resume and Journal(path).path.is_file()))
        result = lead(cluster)
        result.write_to(folder)
        return result

    try:
        with taking_notes():
            return run_job(lead_and_save, (DmpcError, *BAD_INPUT), asked)
    except (*BAD_INPUT, LauncherMismatchError, DisagreementError) as error:
        raise InputError(str(error)) from None
    except (RankError, WorkerError) as error:
        raise RunError(str(error)) from None
