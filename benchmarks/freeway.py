"""Ramp metering: speed beside Ipopt, travel times, and the network that each method needs.

Arguments choose among `speed`, `results` and `networks`; without any, all run. The parts on
Interstate 210 need DMPC_TEST_DATA, a folder with freeway/I210W_060412.xml.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import DMPC, duration, print_machine, print_table, run_command
from nonlinear_peers import time_ipopt, time_solver, worst_excess

import dmpc
from dmpc.nonlinear.solvers import InexactIpmSolver, IpmSolver
from dmpc.studies.closed_loop import build_loop
from nodes.cluster import Cluster

I210 = Path(os.environ.get("DMPC_TEST_DATA", "")) / "freeway" / "I210W_060412.xml"
MORNING = {"plant.file": I210, "plant.start_h": 5.5, "plant.end_h": 10.5}
ALINEA_GRID = {
    "controller.alinea.gain_km_h": [10, 40, 160, 640],
    "controller.alinea.target_share": [0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.5, 2.0, 3.0],
}


def speed() -> Iterator[tuple[object, ...]]:
    """The problems of 30 closed-loop steps as the jams form; every fifth is solved from cold."""
    scenario = dmpc.load_scenario("freeway", {"plant.size": 134, "plant.start_h": 0.5})
    loop, cases = build_loop(scenario, Cluster()), []
    hub, settings = loop.hub, scenario.controller
    for _ in range(30):
        cases.append(hub.mpc.case(hub.sensing.traffic(hub.sensing.message(loop.freeway))))
        loop.step()
    for start, chosen, stages in (("cold", cases[::5], None), ("warm", cases, hub.layout.substeps)):
        peer = time_ipopt(hub.mpc.program, settings, chosen, stages)
        count = len(peer.costs)
        each = duration(peer.seconds / count), f"{peer.iterations / count:.1f}"
        yield start, f"ipopt ({peer.note})", *each, "", "", "", peer.unsolved
        for name, kind in (("ipm", IpmSolver), ("inexact-ipm", InexactIpmSolver)):
            solver = kind(hub.mpc.program, settings, len(hub.layout.names))
            ours = time_solver(solver, chosen, stages)
            yield (
                *(start, name, duration(ours.seconds / count), f"{ours.iterations / count:.1f}"),
                solver.diagnostics().get("krylov_iterations_median", ""),
                *(f"{peer.seconds / ours.seconds:.1f}", worst_excess(ours, peer), ours.unsolved),
            )


def results(name: str, changes: dict[str, Any]) -> tuple[str, ...]:
    def runs(**options: Any) -> list[dmpc.RunSummary]:
        return dmpc.sweep("freeway", overrides=changes, jobs=os.cpu_count() or 1, **options).runs

    tuned = min(runs(algorithm="alinea", vary=ALINEA_GRID), key=lambda r: r.kpi.travel_time_veh_h)
    lp, *others = runs(algorithm=["lp", "none", "alinea", "ipm", "inexact-ipm"])
    times = [f"{run.kpi.travel_time_veh_h:,.2f}" for run in (*others[:2], tuned, lp, *others[2:])]
    times[2] += " ({:g}, {:g})".format(*tuned.varied.values())
    inexact = f"{lp.diagnostics['inexact_relaxation_steps']} of {lp.steps}"
    return name, *times, inexact, str(sum(run.unsolved_steps for run in others))


def networks() -> Iterator[tuple[object, ...]]:
    """Ten minutes of the morning peak."""
    window = {"plant.file": I210, "plant.start_h": 7.5}
    octets = {"network.kind": "bacnet-ip", "network.encoding": "octets"}
    for name, network in {
        "1 µs a value": {"network.delay_s": 1e-6},
        "10 µs a value": {"network.delay_s": 1e-5},
        "100 µs a value": {"network.delay_s": 1e-4},
        "10 ms a value": {"network.delay_s": 1e-2},
        "`bacnet-ip`, octets": octets,
    }.items():
        cells = []
        for algorithm in ("inexact-ipm", "ipm"):
            run = dmpc.run("freeway", algorithm=algorithm, steps=10, overrides=window | network)
            cells += f"{run.network_seconds_mean:.3g} s", run.deadline_misses
        yield name, *cells


def main(parts: list[str]) -> None:
    print_machine()
    if "speed" in parts:
        headings = "Start", "Solver", "A solve", "Newton steps", "Krylov", "Ipopt over it"
        print_table((*headings, "Worst cost over Ipopt's", "Unsolved"), speed())
    if "speed" in parts and I210.exists():
        day = run_command(DMPC, "run", "freeway", f"--freeway={I210}", "--algorithm=alinea")[0]
        print(f"A day of I-210 with alinea: {duration(day)}\n", flush=True)
    if "results" in parts:
        roads = {"Corridor": {}, "Corridor, 10% capacity drop": {"plant.capacity_drop": 0.1}}
        if I210.exists():
            roads |= {"I-210, 05:30 to 10:30": MORNING}
        headings = "Road", "none", "alinea", "alinea, tuned", "lp", "ipm", "inexact-ipm"
        rows = (results(*road) for road in roads.items())
        print_table((*headings, "Inexact lp steps", "Unsolved"), rows)
    if "networks" in parts and I210.exists():
        print_table(("Network", "inexact-ipm", "Missed", "ipm", "Missed"), networks())


if __name__ == "__main__":
    main(sys.argv[1:] or ["speed", "results", "networks"])
