"""A symmetric problem as a QP in its inputs and states, as the user stated it.

Answers are checked on this form. Nothing in it grows faster than the number of units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from dmpc.linear.qp import GENERAL, Matrices, Qp, Solution, Start
from dmpc.linear.repeated import Band, Repeated
from dmpc.linear.scaling import Scales
from dmpc.linear.symmetric import SymmetricProblem
from network.message import Floats, Ints, Mask
from plants.blocks import PLACES, Blocks


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitQp(Qp):
    """With the state and the forecast that it was made from."""

    x0: Floats
    d: Floats


class UnitStageForm:
    """z runs unit by unit and ends with the shared part. Each has (u(0), x(1), ..., x(N))."""

    def __init__(self, problem: SymmetricProblem) -> None:
        self.problem = problem
        self._units, self._steps, self._sizes = problem.units, problem.horizon, problem.sizes
        limits = [
            np.hstack([getattr(problem, f"{s}_{side}") for s in "uxy"]) for side in ("min", "max")
        ]
        self.bounded: Mask = np.asarray(np.isfinite(limits).any(axis=(0, 1)))
        """Which of a step's (u, next x, y) are rows. Each has a unit's, then the shared part's."""
        self.is_own: Mask = np.concatenate(
            [np.arange(sum(self._sizes[s])) < self._sizes[s][0] for s in "uxy"]
        )
        """Which of those are a unit's."""
        parts = self.is_own, ~self.is_own
        self.limits = [[side[:, self.bounded & part].ravel() for side in limits] for part in parts]
        """A unit's lower and upper limits, and the shared part's."""
        self.next_rows = [_one_step_on(len(part[0]), self._steps) for part in self.limits]
        self._kept = [self.bounded[part] for part in parts]
        self._bands = self._make_bands()
        self.matrices = self._matrices(self._units)
        self._scales: Scales | None = None
        self.unit_scales = self._scales_of_one(self.qp(problem.x0, problem.d))
        """Those of one unit, and of the shared part."""
        self._scales = Scales._make(
            np.append(np.tile(factors[:own], self._units), factors[own:])
            for factors, own in zip(self.unit_scales, self._own_counts(), strict=True)
        )

    def qp(self, x0: Floats, d: Floats) -> UnitQp:
        p, steps, matrices = self.problem, self._steps, self.matrices
        assert matrices.start
        start = self.variables(np.zeros((1, p.u_ref.shape[1])), x0[None])
        cost, constant = self.variables(p.u_price, p.x_price), 0.0
        if p.x_ref.any() or p.u_ref.any():
            targets = self.variables(p.u_ref, p.x_ref)
            pull = Repeated(self._bands["weights"], (steps, steps), p.units, p.units) @ targets
            cost, constant = cost - pull, float(pull @ targets / 2)
        cost += self._from_start("hessian", p.units) @ start
        right = _listed(self._parts(d, "x")) - matrices.start.equations @ start
        origin = -(matrices.start.rows @ start)
        lower, upper = (self.of_all(*side) + origin for side in zip(*self.limits, strict=True))
        data = cost, constant, right, lower, upper
        return UnitQp(matrices, *data, origin, start, self._scales, x0=x0, d=d)

    def of_all(self, own: Floats, shared: Floats) -> Floats:
        """From one unit's values and the shared part's, to a vector for all units."""
        return np.append(np.tile(own, self._units), shared)

    def inputs(self, z: Floats) -> Floats:
        """(N, all inputs)."""
        return self._table(z, slice(self._sizes["u"][0]), slice(self._sizes["u"][1]))

    def states(self, z: Floats) -> Floats:
        """x(1)..x(N)."""
        return self._table(z, slice(self._sizes["u"][0], None), slice(self._sizes["u"][1], None))

    def variables(self, inputs: Floats, states: Floats) -> Floats:
        """The z of these inputs and of x(1)..x(N)."""
        pairs = zip(self._parts(inputs, "u"), self._parts(states, "x"), strict=True)
        return _listed([np.concatenate(pair, axis=-1) for pair in pairs])

    def multipliers(self, solution: Solution) -> tuple[Floats, Floats]:
        """Those of the dynamics, (N, all states), and of the outputs, (N, all outputs)."""
        units, steps = self._units, self._steps
        each, shared = np.split(solution.nu, [units * self._own_counts()[1]])
        dynamics = each.reshape(units, steps, -1), shared.reshape(steps, self._sizes["x"][1])
        outputs = []
        rows = np.split(solution.lam, [units * self._own_counts()[2]])
        for part, shape in enumerate(((units, steps), (steps,))):
            kept = self._kept[part]
            table = np.zeros((*shape, len(kept)))
            table[..., kept] = rows[part].reshape(*shape, kept.sum())
            outputs.append(table[..., len(kept) - self._sizes["y"][part] :])
        return _by_step(*dynamics), _by_step(*outputs)

    def signal_sizes(self) -> dict[str, Floats]:
        """The scales of the inputs, "u", and states, "x": a unit's, then the shared part's."""
        parts = np.split(self.unit_scales.variables, self._own_counts()[:1])
        own, shared = (part.reshape(self._steps, len(part) // self._steps) for part in parts)
        own, shared, inputs = own.min(axis=0), shared.min(axis=0), self._sizes["u"]
        return {
            "u": np.append(own[: inputs[0]], shared[: inputs[1]]),
            "x": np.append(own[inputs[0] :], shared[inputs[1] :]),
        }

    def _parts(self, table: Floats, space: str) -> tuple[Floats, Floats]:
        """From (steps, all signals) to (units, steps, a unit's) and (steps, the shared ones)."""
        each, shared = np.hsplit(table, [self._units * self._sizes[space][0]])
        return each.reshape(len(table), self._units, -1).swapaxes(0, 1), shared

    def _table(self, z: Floats, own: slice, shared: slice) -> Floats:
        each, rest = np.split(z, [self._units * self._own_counts()[0]])
        each = each.reshape(self._units, self._steps, -1)[..., own]
        return _by_step(each, rest.reshape(self._steps, len(rest) // self._steps)[:, shared])

    def _own_counts(self) -> tuple[int, int, int]:
        """A unit's variables, equations and rows."""
        inputs, states = self._sizes["u"][0], self._sizes["x"][0]
        return self._steps * (inputs + states), self._steps * states, len(self.limits[0][0])

    def _scales_of_one(self, qp: Qp) -> Scales:
        """All units share one unit's scales, which come from the largest of their numbers."""

        def largest(values: Floats, own: int) -> Floats:
            each = values[: self._units * own].reshape(self._units, own)
            picked = each[np.abs(each).argmax(axis=0), np.arange(own)]
            return np.append(picked, values[each.size :])

        variables, equations, rows = self._own_counts()
        vectors = largest(qp.right, equations), largest(qp.lower, rows), largest(qp.upper, rows)
        return Qp(self._matrices(1), largest(qp.cost, variables), 0.0, *vectors).scales

    def _make_bands(self) -> dict[str, list[Band]]:
        p, steps = self.problem, self._steps

        def joined(spaces: str, table: Sequence[Sequence[Blocks | None]], factor: float) -> Blocks:
            """Its rows are in these spaces, and its columns are a step's (u, next x)."""
            filled = [
                [
                    (blocks or Blocks()).filled(self._sizes[down], self._sizes[across])
                    for blocks, across in zip(row, "ux", strict=True)
                ]
                for row, down in zip(table, spaces, strict=True)
            ]
            return _joined(filled, factor, self._units)

        def identity(space: str, sign: float = 1.0) -> Blocks:
            own, shared = self._sizes[space]
            return Blocks(sign * np.eye(own), shared=sign * np.eye(shared))

        nothing, every, later = [None, None], range(steps), range(1, steps)
        weights = [
            Band(joined("ux", [[p.R, None], [None, p.Q]], 2.0), range(steps - 1)),
            Band(joined("ux", [[p.R, None], [None, p.P]], 2.0), range(steps - 1, steps)),
        ]
        ahead = Band(joined("ux", [nothing, [p.S, None]], 2.0), range(steps - 1), -1)
        behind = Repeated([ahead], (steps, steps), self._units, self._units).T.bands[0]
        now = joined("uxy", [[identity("u"), None], [None, identity("x")], [p.D, None]], 1.0)
        before = joined("uxy", [nothing, nothing, [None, p.C]], 1.0)
        return {
            "weights": weights,
            "hessian": [*weights, ahead, behind],
            "equations": [
                Band(joined("x", [[p.B, identity("x", -1.0)]], -1.0), every),
                Band(joined("x", [[None, p.A]], -1.0), later, 1),
            ],
            "rows": [
                Band(_some_rows(now, self._kept), every),
                Band(_some_rows(before, self._kept), later, 1),
            ],
        }

    def _from_start(self, key: str, listed: int) -> Repeated:
        """What this matrix's last band, of lag 1, makes of the step before the first."""
        band = Band(self._bands[key][-1].blocks, range(1))
        return Repeated([band], (self._steps, 1), self._units, listed)

    def _matrices(self, listed: int) -> Matrices:
        steps = self._steps
        hessian, equations, rows = (
            Repeated(self._bands[key], (steps, steps), self._units, listed)
            for key in ("hessian", "equations", "rows")
        )
        picked, signal, next_row = [], [], []
        variables = signals = row_count = 0
        for part, count in enumerate((listed, 1)):
            width, own_rows = self._sizes["u"][part] + self._sizes["x"][part], self.next_rows[part]
            places = variables + np.arange(count * steps * width).reshape(count, steps, width)
            outputs = np.full((count, steps, self._sizes["y"][part]), GENERAL)
            picked.append(np.concatenate([places, outputs], axis=2)[..., self._kept[part]])
            labels = signals + np.arange(count * width).reshape(count, 1, width)
            signal.append(np.broadcast_to(labels, places.shape))
            next_row.append(row_count + own_rows + len(own_rows) * np.arange(count)[:, None])
            variables, signals, row_count = places.size, labels.size, next_row[0].size
        start = Start(
            self._from_start("equations", listed),
            self._from_start("rows", listed),
            np.arange(sum(labels[:, 0].size for labels in signal)),
        )
        return Matrices(
            hessian,
            equations,
            rows,
            next_row=np.concatenate(next_row, axis=None),
            picked=np.concatenate(picked, axis=None),
            signal=np.concatenate(signal, axis=None),
            start=start,
        )


def _by_step(each: Floats, shared: Floats) -> Floats:
    """From (units, steps, a unit's) and (steps, the shared ones) to (steps, all signals)."""
    return np.hstack([each.swapaxes(0, 1).reshape(len(shared), each[:, 0].size), shared])


def _listed(parts: Sequence[Floats]) -> Floats:
    return np.concatenate(parts, axis=None)


def _joined(table: Sequence[Sequence[Blocks]], factor: float, units: int) -> Blocks:
    """A table of matrices as one, times a factor, with each neighbour under one offset."""

    def gathered(pick: Callable[[Blocks], Floats]) -> Floats:
        return factor * np.vstack([np.hstack([pick(blocks) for blocks in row]) for row in table])

    def at_offset(offset: int) -> Floats:
        return gathered(
            lambda b: sum(
                (block for at, block in b.neighbours.items() if at % units == offset), 0 * b.own
            )
        )

    offsets = {at % units for row in table for blocks in row for at in blocks.neighbours}
    found = {key: gathered(attrgetter(key)) for key in PLACES}
    found["own"] += at_offset(0)
    return Blocks(**found, neighbours={at: at_offset(at) for at in sorted(offsets - {0})})


def _some_rows(blocks: Blocks, kept: Sequence[Mask]) -> Blocks:
    """`kept` picks among a unit's rows, and among the shared part's."""
    return Blocks(
        **{key: getattr(blocks, key)[kept[down]] for key, (down, _) in PLACES.items()},
        neighbours={at: block[kept[0]] for at, block in blocks.neighbours.items()},
    )


def _one_step_on(size: int, horizon: int) -> Ints:
    rows = np.arange(size)
    return np.where(rows < size - size // horizon, rows + size // horizon, rows)
