"""A made-up building the size of Kelman's Table 4.1, solved by `ipm` beside Ipopt.

Its 42 zones lie on a grid of 6 by 7. Each has its air, a floor and a ceiling of three layers
each, and one node in each wall that it shares or that faces outdoors: 431 states and 86 inputs.
"""

import time
from collections.abc import Iterator

from common import duration, print_machine, print_table

# isort: split
import numpy as np
from nonlinear_peers import time_ipopt, time_solver, worst_excess

import dmpc
from dmpc.hvac import AirSystem, AirZone, add_air_system
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.stepping import Stepper
from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.nonlinear.solvers import IpmSolver

ACROSS, DEEP, STEP_S, START_H = 7, 6, 900.0, 8.0


def building(seed: int) -> dmpc.Model:
    rng, model = np.random.default_rng(seed), dmpc.Model(STEP_S)

    def hour(time_s: float) -> float:
        return START_H + time_s / 3600

    outdoor = model.forecast("outdoor", lambda t: 24 + 8 * np.sin((hour(t) - 9) * np.pi / 12))
    price = model.forecast("price", lambda t: 0.25 if 12 <= hour(t) < 18 else 0.1)
    places = [(row, column) for row in range(DEEP) for column in range(ACROSS)]
    air, loads = {}, {}
    for place in places:
        with model.leaf(f"zone-{place}"):
            air[place] = model.state("air", rng.uniform(22, 23.5), lower=21.0, upper=24.0)
            peak_kw, at_h = rng.uniform(0.5, 3.5), rng.uniform(10, 15)
            loads[place] = model.forecast(
                "gain", lambda t, p=peak_kw, h=at_h: p * np.exp(-(((hour(t) - h) / 4) ** 2))
            )

    def wall(
        place: tuple[int, int], name: str, layers: int, beyond: object, kw_per_k: float
    ) -> object:
        """Returns the heat that it gives to what lies beyond."""
        with model.leaf(f"zone-{place}"):
            nodes = [model.state(f"{name}-{layer}", 23.0) for layer in range(layers)]
        chain = [air[place], *nodes, nodes[-1] if beyond is None else beyond]
        for before, node, after in zip(chain, nodes, chain[2:], strict=False):
            model.derivative(node, kw_per_k * (before - 2 * node + after) / rng.uniform(2000, 5000))
        loads[place] += kw_per_k * (nodes[0] - air[place])
        return kw_per_k * (nodes[-1] - chain[-1])

    for place in places:
        wall(place, "floor", 3, None, 0.5)
        wall(place, "ceiling", 3, outdoor, 0.15)
        for name, step in (
            ("south", (1, 0)),
            ("east", (0, 1)),
            ("north", (-1, 0)),
            ("west", (0, -1)),
        ):
            other = place[0] + step[0], place[1] + step[1]
            if other not in air:
                wall(place, name, 4 if step[0] == 1 else 2, outdoor, 0.1)
            elif min(step) >= 0:
                loads[other] += wall(place, name, 1, air[other], 0.2)
    zones = [
        AirZone(f"zone-{p}", air[p], 2000.0, loads[p], most_flow=0.8, least_flow=0.08)
        for p in places
    ]
    system = AirSystem(
        "vav", 0.02, most_flow=30.0, least_outdoor_share=0.15, coldest_c=11.0, hottest_c=35.0
    )
    add_air_system(model, system, zones, outdoor, price, 0.05)
    return model


def rows() -> Iterator[tuple[object, ...]]:
    options = NonlinearOptions()
    for horizon in (5, 10, 15, 20, 25, 30):
        started = time.perf_counter()
        stepper = Stepper(Discretised(building(0)))
        written = Transcription(stepper, horizon, [])
        cases = [written.case(written.simulated(stepper.first_rows(horizon)))]
        solver = IpmSolver(written.program, options, 1)
        ours = time_solver(solver, cases, None)
        # It has solved twice, and the first time also laid out the derivatives.
        built_s = time.perf_counter() - started - 2 * ours.seconds
        peer = time_ipopt(written.program, options, cases, None)
        yield (
            *(
                horizon,
                f"{len(stepper.step.states)}, {len(stepper.step.inputs)}",
                duration(built_s),
            ),
            *(f"{duration(run.seconds)}; {run.iterations}" for run in (ours, peer)),
            *(peer.note, f"{peer.seconds / ours.seconds:.1f}", worst_excess(ours, peer)),
            ours.unsolved + peer.unsolved,
        )


if __name__ == "__main__":
    print_machine()
    headings = "Horizon", "States, inputs", "Build", "ipm; steps", "Ipopt; steps", "Its tuning"
    print_table((*headings, "Ipopt over ipm", "Cost over Ipopt's", "Unsolved"), rows())
