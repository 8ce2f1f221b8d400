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
    """Run a scenario in closed loop, with the network's delay acting on the plant.

    At each step the controller senses, decides over the network, and commands the actuators. A
    command takes effect when it arrives. An option that is left out keeps the scenario's value.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Model
        The name of a bundled scenario (`dmpc list` shows them), a TOML file, a dict of the same
        tables, a loaded scenario, a model, or a model named as `file.py:Name`.
    algorithm : str, optional
        The controller: a name from `dmpc list`, or your own `Hub` as `file.py:Name`.
    network : str, optional
        The model of the network, such as "ideal", "per-value" or "mstp", or your own `Network` as
        `file.py:Name`.
    delay : float, optional
        The seconds that each value (8 bytes) takes to send. On a bus such as "mstp" it is added to
        the bus's own time. Without `network`, it turns an "ideal" network into "per-value".
    loss : float, optional
        The share of data frames that are lost, from 0 to 1.
    size : int, optional
        The size of the plant: its number of zones, cells or units.
    seed : int, optional
        The seed of all noise, forecast errors and faults.
    steps : int, optional
        How many control steps a run lasts.
    weather : str or path, optional
        An EPW weather file, for a building.
    freeway : str or path, optional
        A road, as a TOML or an Aurora XML file, for a freeway.
    overrides : dict, optional
        Values for any of the scenario's keys, as `{"table.key": value}`. A named option wins over
        the same key here.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace results that are already in `out`.
    resume : bool, default False
        Whether to go on from the checkpoint in `out`. With none there, the run starts afresh.
    checkpoint : float, default 5.0
        About how many seconds of wall time pass between checkpoints. They need `out`.
    progress : callable, optional
        Called as `progress(steps_done, steps)` while the run goes on.

    Returns
    -------
    RunResult
        The plant's indicators, the traffic, and the trajectory. Missed deadlines and unsolved steps
        are counted there, and raise nothing.

    Raises
    ------
    InputError
        If an argument, a setting or a file is wrong, or if `out` cannot take the results.
    RunError
        If a rank or the plant fails, or the results cannot be written.

    Examples
    --------
    >>> hour = dmpc.run("office", algorithm="explicit", size=3, delay=0.03, steps=4)
    >>> hour.keeps_real_time
    True
    >>> round(hour.network_seconds_max, 2)  # Two values from each zone, and one broadcast.
    0.21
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

    Other BACnet clients can read and override the devices' points while it runs. It needs the
    `bacnet` extra, and does not run under `mpirun`. An option that is left out keeps the scenario's
    value.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        As for `run`. Its plant must be of the kind "building" or "energyplus".
    algorithm : str, optional
        The controller: a name from `dmpc list`.
    network : str, optional
        The model of the network, such as "ideal", "per-value" or "mstp", or your own `Network` as
        `file.py:Name`.
    delay : float, optional
        The seconds that each value (8 bytes) takes to send. On a bus such as "mstp" it is added to
        the bus's own time. Without `network`, it turns an "ideal" network into "per-value".
    loss : float, optional
        The share of data frames that are lost, from 0 to 1.
    size : int, optional
        The number of zones.
    seed : int, optional
        The seed of all noise, forecast errors and faults.
    steps : int, optional
        How many control steps a run lasts.
    weather : str or path, optional
        An EPW weather file, for a building.
    speed : float, optional
        The building's seconds in each real second. If the scenario has none either, each step
        begins as soon as the last has ended.
    port : int, optional
        The hub's UDP port, normally 47808. The zones take those after it. 0 takes any free ones.
    overrides : dict, optional
        Values for any of the scenario's keys, as `{"table.key": value}`. A named option wins over
        the same key here.
    points : str or path, optional
        A CSV file for the list of the devices' points. The list also goes into `out`.
    pcap : str or path, optional
        A file for a capture of the packets, which Wireshark opens.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace `points`, `pcap`, and results that are already in `out`.
    watch : callable, optional
        Called with an `EmulationStatus` before the first step and after each. The devices go on
        answering while it runs.

    Returns
    -------
    RunResult
        As from `run`.

    Raises
    ------
    InputError
        If an argument, a setting or a file is wrong, or if it is called under `mpirun` or in a
        worker of a `multiprocessing.Pool`.
    RunError
        If the emulation fails, or the results cannot be written.

    Examples
    --------
    >>> dmpc.emulate("office", size=3, steps=4, port=0, watch=print)  # doctest: +SKIP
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
    """Run a scenario in closed loop for every combination of the values given.

    Each combination is a cell of the sweep. All cells are checked before the first runs. An option
    that is left out keeps the scenario's value.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Model
        The name of a bundled scenario (`dmpc list` shows them), a TOML file, a dict of the same
        tables, a loaded scenario, a model, or a model named as `file.py:Name`.
    algorithm, network : str or iterable of str, optional
        The controllers and the networks to compare, named as for `run`.
    delay : float or iterable of float, optional
        The seconds that each value (8 bytes) takes to send, as for `run`.
    loss : float or iterable of float, optional
        The shares of data frames that are lost, from 0 to 1.
    size : int or iterable of int, optional
        The sizes of the plant: its numbers of zones, cells or units.
    seed : int or iterable of int, optional
        The seeds of all noise, forecast errors and faults.
    vary : dict, optional
        Any other scenario keys to sweep, as `{"table.key": values}`.
    steps : int, optional
        How many control steps a run lasts.
    weather : str or path, optional
        An EPW weather file, for a building.
    freeway : str or path, optional
        A road, as a TOML or an Aurora XML file, for a freeway.
    overrides : dict, optional
        Values that all cells share, as `{"table.key": value}`.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace results that are already in `out`.
    resume : bool, default False
        Whether to keep the cells that are already finished in `out`, and run only the rest.
    jobs : int, default 1
        How many processes share the work, if there are no MPI ranks to do so. With more than one, a
        script needs the usual `if __name__ == "__main__"` guard.
    progress : callable, optional
        Called as `progress(cells_done, cells)` while the sweep goes on.

    Returns
    -------
    SweepResult
        A summary of each cell. One that fails is listed in `failures`, and the rest go on.

    Raises
    ------
    InputError
        If an argument, a setting or a file is wrong, or if `out` cannot take the results.
    RunError
        If a rank or the plant fails, or the results cannot be written.

    Examples
    --------
    >>> grid = dmpc.sweep("office", algorithm="explicit", size=3, delay=[0.1, 200], steps=2)
    >>> [cell.keeps_real_time for cell in grid.runs]
    [True, False]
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
    """For each algorithm, find the largest delay and the most zones that keep real time.

    The delay is searched at the scenario's size, and the size at its delay, each to within 5%.
    Every trial is a closed-loop run; see `RunSummary.keeps_real_time`. An "ideal" network is
    replaced by "per-value". An option that is left out keeps the scenario's value.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Model
        As for `run`. It may have no faults and no file of measured delays.
    algorithm : str or iterable of str, optional
        The controllers to search for, named as for `run`.
    network : str, optional
        The model of the network, such as "ideal", "per-value" or "mstp", or your own `Network` as
        `file.py:Name`.
    delay : float, optional
        The seconds that each value (8 bytes) takes to send. On a bus such as "mstp" it is added to
        the bus's own time. Without `network`, it turns an "ideal" network into "per-value".
    loss : float, optional
        The share of data frames that are lost, from 0 to 1.
    size : int, optional
        The size of the plant: its number of zones, cells or units.
    seed : int, optional
        The seed of all noise, forecast errors and faults.
    steps : int, optional
        How many control steps a run lasts.
    weather : str or path, optional
        An EPW weather file, for a building.
    freeway : str or path, optional
        A road, as a TOML or an Aurora XML file, for a freeway.
    overrides : dict, optional
        Values for any of the scenario's keys, as `{"table.key": value}`. A named option wins over
        the same key here.
    max_delay : float, default 100.0
        The largest delay to try, in seconds for each value.
    max_size : int, default 2000
        The largest size to try.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace results that are already in `out`.
    jobs : int, default 1
        How many processes share the work, if there are no MPI ranks to do so. With more than one, a
        script needs the usual `if __name__ == "__main__"` guard.
    progress : callable, optional
        Called as `progress(searches_done, searches)`. Each algorithm has two searches.

    Returns
    -------
    CapacityResult
        Both limits of each algorithm, and what set them.

    Raises
    ------
    InputError
        If an argument, a setting or a file is wrong, or if `out` cannot take the results.
    RunError
        If a rank or the plant fails, or the results cannot be written.

    Examples
    --------
    >>> found = dmpc.capacity("office", algorithm="explicit", size=3, steps=1, max_size=4)
    >>> (limits,) = found.capacities
    >>> limits.most_zones, limits.zones_limited_by
    (4, 'search')
    """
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
    """Solve one optimisation problem, and count what that costs on the network.

    Parameters
    ----------
    problem : str, path, dict, problem object or Model
        Anything that `load_problem` takes, a `PolynomialProblem` or its file, a model, or a model
        named as `file.py:Name`. A model's problem is that of time zero.
    horizon : int, optional
        For a model, the number of steps to plan. Other problems state their own.
    algorithm : str, optional
        The method, a name from `dmpc list`. By default it is "pdas" for a star problem, "pdip" for
        a linear problem or a QP, and "ipm" for a model or a polynomial problem.
    network : str, optional
        The model of the network, named as for `run`. By default it is "ideal".
    delay : float, optional
        The seconds that each value (8 bytes) takes to send, as for `run`.
    loss : float, optional
        The share of data frames that are lost, from 0 to 1. By default none is.
    seed : int, optional
        The seed of the network's random delays and losses. By default it is 0.
    deadline : float, optional
        The seconds of virtual time that the solve may take. By default there is no limit.
    repeat : int, default 1
        How often to solve it from cold. `solve_seconds` is the median of their wall times.
    overrides : dict, optional
        Values for keys of the tables `controller`, `network` and `run`, as `{"table.key": value}`.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace results that are already in `out`.

    Returns
    -------
    SolveResult
        Look at its `status` first: a problem that is infeasible or unsolved raises nothing.

    Raises
    ------
    InputError
        If the problem or a setting is wrong, or the algorithm does not take this kind of problem.
    RunError
        If a rank fails, or the results cannot be written.

    Examples
    --------
    One room, x(1) = x(0) + u - v, that must cool from 3 to 1 with the hub's input v:

    >>> room = {"A": [[1]], "B": [[1]], "B_hub": [[-1]], "Q": [[0]], "P": [[0]], "R": [[1]]}
    >>> room |= {"x0": [3], "x_max": [1], "u_min": [0]}
    >>> result = dmpc.solve({"horizon": 1, "hub": {"R": [[1]]}, "leaves": [room]})
    >>> print(result.status, round(result.objective, 6), round(result.u0[-1], 6))
    solved 4.0 2.0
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
    """Fit a thermal model of each zone to a building's trend logs.

    Parameters
    ----------
    logs : str or path
        The folder of trend logs.
    zones : str or path, optional
        A table of the zones' floor areas and hours of use.
    weather : str or path, optional
        An EPW weather file of the time of the logs.
    mapping : str or path, optional
        A mapping file, as `inspect` writes it, which says what each column of the logs is.
    overrides : dict, optional
        Values for keys of the scenario that is made, as `{"table.key": value}`.
    out : str or path, optional
        A folder to save the result in. By default it is not saved.
    overwrite : bool, default False
        Whether to replace results that are already in `out`.
    progress : callable, optional
        Called as `progress(zones_done, zones)` while the zones are fitted.

    Returns
    -------
    Identification
        The models, and how well they predict. Its `scenario` can be given to `run`.

    Raises
    ------
    InputError
        If the logs cannot be read or used, or if `out` cannot take the results.
    RunError
        If the results cannot be written.

    Examples
    --------
    >>> fitted = dmpc.identify("trends", zones="zones.csv")  # doctest: +SKIP
    >>> day = dmpc.run(fitted.scenario, algorithm="pdas")  # doctest: +SKIP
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
    """Find the distinct local optima of a model's problem, by solving it from random starts.

    Each start is drawn between the bounds and solved by the interior-point method `ipm`. The result
    is the same however the starts are spread over processes or MPI ranks.

    Parameters
    ----------
    model : Model
        Its problem is that of time zero.
    horizon : int
        The number of steps to plan.
    starts : int, default 100
        How many starting points to try.
    seed : int, default 0
        The seed from which they are drawn.
    jobs : int, default 1
        How many processes share the work, if there are no MPI ranks to do so. With more than one, a
        script needs the usual `if __name__ == "__main__"` guard.

    Returns
    -------
    Optima
        The optima that were found, the best first. Others may exist.

    Raises
    ------
    InputError
        If the model is incomplete, `horizon` or `starts` is below 1, or `seed` is negative.

    Examples
    --------
    >>> model = dmpc.Model()
    >>> x, u = model.state("x"), model.input("u", lower=-2, upper=2)
    >>> model.next(x, u)
    >>> model.cost((x**2 - 1) ** 2)
    >>> found = dmpc.multistart(model, horizon=1, starts=10)
    >>> sorted(round(optimum.signals["u"][0]) for optimum in found.optima)
    [-1, 1]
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
