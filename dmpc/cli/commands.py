"""The subcommands."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import dmpc
from dmpc.cli import arguments as args
from dmpc.cli.progress import progress_bar
from dmpc.errors import InputError, unknown
from network.launcher import detect_launch
from nodes.launching import become_mpirun

if TYPE_CHECKING:
    from dmpc.emulation.status import EmulationStatus
    from dmpc.results.base import Result

app = typer.Typer(
    help="Distributed model predictive control, with the network's delay acting on the plant.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"dmpc {version('dmpc')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: args.ScenarioName,
    algorithm: args.Algorithm = None,
    network: args.Network = None,
    delay: args.Delay = None,
    loss: args.Loss = None,
    size: args.Size = None,
    seed: args.Seed = None,
    steps: args.Steps = None,
    weather: args.Weather = None,
    freeway: args.Freeway = None,
    sets: args.Sets = None,
    out: args.Out = None,
    overwrite: args.Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    checkpoint: Annotated[float, typer.Option(help="Seconds between checkpoints in --out.")] = 5.0,
    json: args.Json = False,
    ranks: args.Ranks = None,
) -> None:
    """Run a scenario in closed loop."""
    _start_ranks(ranks)
    with progress_bar("steps") as progress:
        result = dmpc.run(
            scenario, algorithm=algorithm, network=network, delay=delay, loss=loss, size=size,
            seed=seed, steps=steps, weather=weather, freeway=freeway,
            overrides=args.settings(sets), out=out, overwrite=overwrite, resume=resume,
            checkpoint=checkpoint, progress=progress,
        )  # fmt: skip
    _show(result, json, out)


@app.command()
def emulate(
    scenario: args.ScenarioName,
    algorithm: args.Algorithm = None,
    network: args.Network = None,
    delay: args.Delay = None,
    loss: args.Loss = None,
    size: args.Size = None,
    seed: args.Seed = None,
    steps: args.Steps = None,
    weather: args.Weather = None,
    speed: Annotated[
        float | None, typer.Option(help="1 is real time, 60 an hour a minute. Unset, lockstep.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The hub's UDP port; 0 for any.")] = None,
    sets: args.Sets = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the points list here.")
    ] = None,
    pcap: Annotated[Path | None, typer.Option(metavar="FILE", help="Capture all packets.")] = None,
    out: args.Out = None,
    overwrite: args.Overwrite = False,
    json: args.Json = False,
) -> None:
    """Run a building with each controller a BACnet/IP device."""
    from tempfile import gettempdir

    from dmpc.cli.status import status_table

    if points is None and out is None:
        points = Path(gettempdir()) / f"dmpc-points-{os.urandom(4).hex()}.csv"
    with status_table() as show:

        def watch(status: "EmulationStatus") -> None:
            if not status.steps_done:
                print(f"Points list: {points or Path(out or '') / 'points.csv'}", file=sys.stderr)
            show(status)

        result = dmpc.emulate(
            scenario, algorithm=algorithm, network=network, delay=delay, loss=loss, size=size,
            seed=seed, steps=steps, weather=weather, speed=speed, port=port,
            overrides=args.settings(sets), points=points, pcap=pcap,
            out=out, overwrite=overwrite, watch=watch,
        )  # fmt: skip
    _show(result, json, out)


@app.command()
def sweep(
    scenario: args.ScenarioName,
    algorithm: args.CommaList = None,
    network: args.CommaList = None,
    delay: args.CommaList = None,
    loss: args.CommaList = None,
    size: args.CommaList = None,
    seed: args.CommaList = None,
    steps: args.Steps = None,
    weather: args.Weather = None,
    freeway: args.Freeway = None,
    sets: args.Sets = None,
    out: args.Out = None,
    overwrite: args.Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Keep the cells in --out.")] = False,
    json: args.Json = False,
    jobs: args.Jobs = None,
    ranks: args.Ranks = None,
) -> None:
    """Run a grid of closed loops. --set takes comma lists too."""
    _start_ranks(ranks)
    overrides, vary = args.settings_and_axes(sets)
    with progress_bar("runs") as progress:
        result = dmpc.sweep(
            scenario,
            algorithm=args.comma_list("algorithm", algorithm, str),
            network=args.comma_list("network", network, str),
            delay=args.comma_list("delay", delay, float),
            loss=args.comma_list("loss", loss, float),
            size=args.comma_list("size", size, int),
            seed=args.comma_list("seed", seed, int),
            vary=vary, steps=steps, weather=weather, freeway=freeway,
            overrides=overrides,
            out=out, overwrite=overwrite, resume=resume, jobs=jobs or _cores(), progress=progress,
        )  # fmt: skip
    _show(result, json, out)
    raise typer.Exit(1 if result.failures else 0)


@app.command()
def capacity(
    scenario: args.ScenarioName,
    algorithm: args.CommaList = None,
    network: args.Network = None,
    delay: args.Delay = None,
    loss: args.Loss = None,
    size: args.Size = None,
    seed: args.Seed = None,
    steps: args.Steps = None,
    weather: args.Weather = None,
    freeway: args.Freeway = None,
    sets: args.Sets = None,
    max_delay: Annotated[float, typer.Option(help="The largest delay to try.")] = 100.0,
    max_size: Annotated[int, typer.Option(help="The most zones to try.")] = 2000,
    out: args.Out = None,
    overwrite: args.Overwrite = False,
    json: args.Json = False,
    jobs: args.Jobs = None,
    ranks: args.Ranks = None,
) -> None:
    """Find the largest delay and the most zones that keep real time."""
    _start_ranks(ranks)
    with progress_bar("searches") as progress:
        result = dmpc.capacity(
            scenario, algorithm=args.comma_list("algorithm", algorithm, str), network=network,
            delay=delay, loss=loss, size=size, seed=seed, steps=steps, weather=weather,
            freeway=freeway, overrides=args.settings(sets), max_delay=max_delay, max_size=max_size,
            out=out, overwrite=overwrite, jobs=jobs or _cores(), progress=progress,
        )  # fmt: skip
    _show(result, json, out)


@app.command()
def solve(
    problem: Annotated[
        Path,
        typer.Argument(metavar="PROBLEM", help="A problem's file, or a model as file.py:Name."),
    ],
    horizon: Annotated[int | None, typer.Option(help="For a model: steps to look ahead.")] = None,
    algorithm: args.Algorithm = None,
    network: args.Network = None,
    delay: args.Delay = None,
    loss: args.Loss = None,
    seed: args.Seed = None,
    deadline: Annotated[float | None, typer.Option(help="Seconds of virtual time.")] = None,
    repeat: Annotated[int, typer.Option(help="Solve from cold this often, for timing.")] = 1,
    sets: args.Sets = None,
    out: args.Out = None,
    overwrite: args.Overwrite = False,
    json: args.Json = False,
    ranks: args.Ranks = None,
) -> None:
    """Solve one open-loop problem from a file."""
    _start_ranks(ranks)
    result = dmpc.solve(
        problem, algorithm=algorithm, network=network, delay=delay, loss=loss, seed=seed,
        deadline=deadline, horizon=horizon, repeat=repeat, overrides=args.settings(sets),
        out=out, overwrite=overwrite,
    )  # fmt: skip
    _show(result, json, out)
    raise typer.Exit(0 if result.status == "solved" else 1)


@app.command()
def identify(
    logs: Annotated[Path, typer.Argument(metavar="LOGS", help="A folder of trend logs.")],
    zones: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the zones' areas and hours.")
    ] = None,
    weather: args.Weather = None,
    mapping: args.MappingFile = None,
    sets: args.Sets = None,
    out: args.Out = Path("identified"),
    overwrite: args.Overwrite = False,
    json: args.Json = False,
) -> None:
    """Fit zone models to trend logs, and write a scenario."""
    with progress_bar("zones") as progress:
        result = dmpc.identify(
            logs, zones=zones, weather=weather, mapping=mapping, overrides=args.settings(sets),
            out=out, overwrite=overwrite, progress=progress,
        )  # fmt: skip
    _show(result, json, out)


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A file, or a folder of logs.")],
    mapping: args.MappingFile = None,
    sets: args.Sets = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The mapping file to write; by default mapping.toml."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    json: args.Json = False,
) -> None:
    """Show how a file or a folder is read, and write that as a mapping file to edit."""
    from dmpc.inspection.inspecting import MAPPING_NAME
    from dmpc.inspection.text import to_text

    if detect_launch().rank != 0:
        return
    # The file that is there may hold the user's corrections.
    is_kept = out is None and not overwrite and os.path.lexists(MAPPING_NAME)
    if out is None and not is_kept and os.access(os.curdir, os.W_OK):
        out = Path(MAPPING_NAME)
    found = dmpc.inspect(
        path, mapping=mapping, overrides=args.settings(sets), out=out, overwrite=overwrite
    )
    print(found.to_json() if json else to_text(found))
    if found.mapping:
        print(f"Wrote {found.mapping}, for --mapping or plant.files.mapping", file=sys.stderr)
    elif is_kept and not mapping:
        print(f"Kept {MAPPING_NAME} as it is; see --out and --overwrite", file=sys.stderr)


@app.command()
def init(name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled scenario.")]) -> None:
    """Print a bundled scenario as commented TOML."""
    from dmpc.scenarios.reading import bundled_scenarios
    from dmpc.scenarios.writing import to_toml

    bundled = bundled_scenarios()
    if name not in bundled:
        raise InputError(unknown("scenario", name, bundled))
    print(bundled[name].splitlines()[0], "", to_toml(dmpc.load_scenario(name)), sep="\n", end="")


@app.command("list")
def list_(json: args.Json = False) -> None:
    """Name the scenarios, algorithms and networks on offer."""
    from dmpc.cli.tables import print_catalogue

    print_catalogue(json)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="An --out folder.")]) -> None:
    """Write a folder's report.html again."""
    from dmpc.results.folder import write_file

    if detect_launch().rank == 0:
        write_file(folder / "report.html", dmpc.load_results(folder).to_html())
        print(folder / "report.html")


def _start_ranks(ranks: int | None) -> None:
    launched = detect_launch().size
    if ranks is None or ranks == launched:
        return
    if launched > 1:
        raise InputError(f"--ranks: it asks for {ranks}, but the launcher started {launched}")
    try:
        become_mpirun(ranks, "dmpc", sys.argv[1:])
    except FileNotFoundError as error:
        raise InputError(f"--ranks: {error}") from None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _show(result: "Result", as_json: bool, out: Path | None) -> None:
    if detect_launch().rank != 0:
        return
    if as_json:
        print(result.to_json())
    else:
        from dmpc.cli.tables import print_summary

        print_summary(result)
    if out is not None:
        page = out / "report.html"
        print(f"Saved in {out}" + (f"; open {page}" if page.exists() else ""), file=sys.stderr)
