"""Our solvers beside PIQP, OSQP, Clarabel, HPIPM and qpOASES, on the `office` family.

Each peer tries every formulation and back end that it can take, at the loosest tolerance whose
answer is right to 1e-6, and its fastest counts. Takes about twenty minutes; to run only some cases,
give their numbers, from 0.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from statistics import median
from typing import NamedTuple

from common import duration, print_machine, print_table

# isort: split
import numpy as np
from formulations import formulate, judge
from peers import PEERS, Piqp, silenced

import dmpc
from dmpc import StarProblem
from dmpc.algorithms.options import SolverOptions
from dmpc.problems.form import Form
from dmpc.problems.qp import Outlook, Terms
from dmpc.registry import ALGORITHMS
from dmpc.scenarios.schema import SolveSettings
from dmpc.studies.wiring import build_link
from network.message import Floats
from nodes.cluster import Cluster

ACCURACY = 1e-6
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
OURS = ("central", "pdas-compact")
SEEDS = (0, 1, 2)
WARM_STEPS = 8
# At 10,000 zones several other ways take far too long to set up.
LARGEST_SHORTLIST = {
    "PIQP": [("rows", "ldlt_cond"), ("no inputs", "ldlt_ineq_cond")],
    "OSQP": [("boxes", "polished")],
    "Clarabel": [("boxes", "unrefined")],
}


class Timing(NamedTuple):
    solve_s: float
    setup_s: float
    how: tuple[str, ...] = ()


class Case:
    """One problem; or several in a row, of which all but the first are timed, warm."""

    def __init__(self, problems: Sequence[StarProblem]) -> None:
        self.problems, self.zones = problems, problems[0].leaves
        self.optima = [judge(problem, *optimum(problem))[0] for problem in problems]
        self.repeat = 1 if len(problems) > 1 else 51 if self.zones <= 10 else 3

    def is_right(self, step: int, u: Floats, v: Floats) -> bool:
        objective, breach = judge(self.problems[step], u, v)
        return abs(objective / self.optima[step] - 1) <= ACCURACY and breach <= ACCURACY


def optimum(problem: StarProblem) -> tuple[Floats, Floats]:
    qp = formulate(problem, "boxes")
    return qp.inputs(Piqp(qp, "ldlt", 1e-9, np.inf).solve())


def closed_loop(zones: int, seed: int) -> list[StarProblem]:
    """A receding horizon, with the state that the optimal inputs lead to."""
    day = dmpc.families.office(zones, seed, horizon=24 + WARM_STEPS)
    (group,), hub = day.groups, dmpc.families.office(zones, seed).hub
    problems, state = [], group.x0
    for step in range(WARM_STEPS + 1):
        keys = ("d", "x_min", "x_max", "u_min", "u_max", "x_price", "u_price")
        now = replace(group, x0=state, **{k: getattr(group, k)[:, step : step + 24] for k in keys})
        problems.append(StarProblem(24, hub, [now]))
        u, v = optimum(problems[-1])
        push = now.B[:, 0] * u[::24, None] + now.B_hub[:, 0] * v[0] + now.d[:, 0]
        state = now.A[:, 0] * state + push
    return problems


def time_ours(case: Case, algorithm: str) -> Timing:
    if len(case.problems) > 1:
        return time_ours_warm(case, algorithm)
    results = (
        dmpc.solve(case.problems[0], algorithm=algorithm, repeat=3) for _ in range(case.repeat)
    )
    result = min(results, key=lambda result: result.solve_seconds)
    assert result.plan is not None
    assert result.handover is None
    assert case.is_right(0, np.array(result.plan.inputs), result.plan.hub)
    return Timing(result.solve_seconds, result.setup_seconds)


def time_ours_warm(case: Case, algorithm: str) -> Timing:
    started, cluster, settings = time.perf_counter(), Cluster(), SolveSettings()
    form = Form.of(case.problems[0])
    hub = ALGORITHMS[algorithm].load()(form, SolverOptions())
    leaves = hub.leaves(range(form.leaves))
    cluster.deploy(form.leaves, lambda _: leaves)
    link = build_link(cluster, settings.network, settings.run, form.groups[0].names)
    setup_s, seconds = time.perf_counter() - started, []
    for step, problem in enumerate(case.problems):
        terms, (group,) = Terms.of(problem), problem.groups
        own_terms = Terms(*(part[: form.hub_start] for part in terms))
        outlook = Outlook(group.x0.ravel(), group.d.ravel())
        started = time.perf_counter()
        leaves.begin(own_terms, outlook, warm=step > 0)
        decision = hub.decide(link, terms, warm=step > 0)
        seconds.append(time.perf_counter() - started)
        answer = decision.iterate or leaves.answer()
        u = (answer.variables[: form.hub_start] * form.scale[: form.hub_start])[::2]
        assert case.is_right(step, u, decision.hub_plan)
    return Timing(float(np.mean(seconds[1:])), setup_s)


def time_peer(case: Case, name: str, how: tuple[str, ...], limit_s: float) -> Timing | None:
    """None if no tolerance gives right answers within the time limit."""
    qps = [formulate(problem, how[0]) for problem in case.problems]

    def attempt(tolerance: float) -> tuple[bool, Timing]:
        started = time.perf_counter()
        peer = PEERS[name](qps[0], how[1], tolerance, limit_s)
        setup_s, seconds, right = time.perf_counter() - started, [], True
        for step, qp in enumerate(qps):
            started = time.perf_counter()
            if step:
                peer.update(qp, warm=True)
            y = peer.solve()
            seconds.append(time.perf_counter() - started)
            if not (right := case.is_right(step, *qp.inputs(y))):
                break
        solve_s = float(np.mean(seconds[1:] or seconds))
        return right, Timing(solve_s, setup_s, (*how, f"{tolerance:.0e}"))

    for tolerance in TOLERANCES[2 if case.zones > 1000 else 0 :]:
        right, timing = attempt(tolerance)
        if right:
            repeats = case.repeat - 1 if timing.solve_s < 1 else 0
            repeats = min(repeats, 2) if timing.solve_s > 0.02 else repeats
            timings = [timing, *(attempt(tolerance)[1] for _ in range(repeats))]
            return min(timings)
        if timing.solve_s > 0.9 * limit_s:
            break
    return None


def best_of_peers(
    case: Case, shortlist: dict[str, list[tuple[str, ...]]]
) -> dict[str, Timing | None]:
    """A peer tries its `shortlist`; or, if it has none yet, everything, and keeps the best two."""
    best: dict[str, Timing | None] = {}
    for name, peer in PEERS.items():
        if case.zones > peer.MOST_ZONES:
            continue
        # A solve that takes this much longer than another peer's cannot change the outcome.
        limit_s = float(
            np.clip(40 * min((t.solve_s for t in best.values() if t), default=9), 1, 60)
        )
        forms = [form for form in peer.FORMULATIONS if form != "condensed" or case.zones <= 10]
        ways = shortlist.get(name) or list(product(forms, peer.VARIANTS))
        with silenced():
            timings = sorted(t for how in ways if (t := time_peer(case, name, how, limit_s)))
        best[name] = timings[0] if timings else None
        shortlist.setdefault(name, [t.how[:2] for t in timings[:2]] or ways[:1])
    return best


def compare(title: str, target: int, cases: Iterator[Case], shortlist: dict) -> tuple[str, ...]:
    found = [
        {a: time_ours(case, a) for a in OURS} | best_of_peers(case, shortlist) for case in cases
    ]
    print(f"{title}\n")
    rows = []
    for name in found[0]:
        timings = sorted(timing for each in found if (timing := each[name]))
        if len(timings) < len(found):
            rows.append((name, f"too slow on {len(found) - len(timings)} of {len(found)}", "", ""))
        else:
            solve_s, setup_s, how = timings[len(timings) // 2]
            rows.append((name, duration(solve_s), duration(setup_s), ", ".join(filter(None, how))))
    print_table(("Solver", "Solve", "Set-up", "Formulation, back end, tolerance"), rows)
    ours = [min(each[name].solve_s for name in OURS) for each in found]
    peers = [min(t.solve_s for name, t in each.items() if t and name in PEERS) for each in found]
    ratios = [theirs / mine for theirs, mine in zip(peers, ours, strict=True)]
    spread = f"{median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    return title, duration(median(ours)), duration(median(peers)), spread, str(target)


def main() -> None:
    def cold(zones: int, soft_weight: float | None = 100.0, seeds: int = 3) -> Iterator[Case]:
        return (Case([dmpc.families.office(zones, s, soft_weight)]) for s in SEEDS[:seeds])

    print_machine()
    soft: dict[str, list[tuple[str, ...]]] = {}
    cases = [
        ("Cold, 10 zones", 2, cold(10), {}),
        ("Cold, 1,000 zones, soft", 10, cold(1000), soft),
        ("Cold, 1,000 zones, hard", 10, cold(1000, None), {}),
        ("Closed loop, 1,000 zones", 25, (Case(closed_loop(1000, s)) for s in SEEDS), soft),
        ("Cold, 10,000 zones", 25, cold(10_000, seeds=1), LARGEST_SHORTLIST),
    ]
    chosen = [cases[int(number)] for number in sys.argv[1:]] or cases
    summary = [compare(*case) for case in chosen]
    print_table(("Case", "Ours", "Fastest peer", "Ratio (range)", "Target"), summary)


if __name__ == "__main__":
    main()
