"""A linear problem as a QP in z = (u(0), x(1), u(1), ..., x(N)).

A rate needs the last input as a state, and a soft bound needs its violation as an input.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dmpc.linalg.staged import Staged
from dmpc.linear.problem import LinearProblem, change_limits
from dmpc.linear.qp import GENERAL, Matrices, Qp, Start
from dmpc.linear.scaling import Scales
from network.message import Floats


class StageForm:
    """A stage's variables are (u, soft violations, next x); lag 1 reaches the stage before."""

    def __init__(self, problem: LinearProblem) -> None:
        self.problem = p = problem
        self._steps, (states, inputs) = p.horizon, p.B.shape[1:]
        bounded = np.isfinite([p.x_min, p.x_max]).any(axis=(0, 1))
        soft = np.flatnonzero(bounded & np.isfinite(p.soft_weight))
        self._width = width = inputs + len(soft) + states
        self._u, self._x = u, x = slice(inputs), slice(width - states, width)
        eye = np.eye(width)

        own = self._block(width, (u, u, 2 * p.R), (x, x, 2 * np.roll(p.Q, -1, axis=0)))
        own[:, inputs : x.start, inputs : x.start] = 2 * np.diag(np.full(len(soft), p.soft_weight))
        rate = 2 * np.broadcast_to(p.R_rate, (max(len(p.R_rate), len(own)), inputs, inputs))
        # The last stage has P for Q, and no change after it.
        last = own[-1] + self._block(width, (u, u, rate[-1:]))[0]
        self._ends = np.vstack([eye[x], eye[u]])
        """It picks x(N) and u(N-1), as P and T have them, from the last stage."""
        last[x, x] = 0.0
        last += 2 * self._ends[: len(p.P)].T @ p.P @ self._ends[: len(p.P)]
        own = own + self._block(width, (u, u, rate + np.roll(rate, -1, axis=0)))
        self._behind = behind = self._block(width, (u, x, 2 * p.S.mT), (u, u, -rate))
        bands = {0: own, 1: behind, -1: np.roll(behind, -1, axis=0).mT}
        corner = self._at_end(last, self._steps * width - width)
        hessian = replace(self._staged(bands, corner), is_short=True)

        self._moves = self._block(states, (slice(None), x, -p.A))
        dynamics = {0: self._block(states, (slice(None), u, -p.B)) + eye[x], 1: self._moves}
        equations = self._staged(
            dynamics, sparse.csr_array((self._steps * states, self._steps * width))
        )

        picked = eye[x].copy()
        picked[soft, inputs + np.arange(len(soft))] = -1.0
        outputs = p.C.shape[1]
        now = [
            eye[None, u],
            picked[None],
            self._block(outputs, (slice(None), u, p.D)),
            eye[None, u],
        ]
        before = [
            0 * now[0],
            0 * now[1],
            self._block(outputs, (slice(None), x, p.C)),
            -eye[None, u],
        ]
        self._lower, self._upper = self._limits()
        self._kept = kept = np.asarray(np.isfinite([self._lower, self._upper]).any(axis=(0, 1)))
        self._lower, self._upper = self._lower[:, kept], self._upper[:, kept]
        self._reads = _stack(before)[:, kept]
        count = self._lower.size
        terminal = self._at_end(p.T @ self._ends[: p.T.shape[1]], count)
        rows = self._staged({0: _stack(now)[:, kept], 1: self._reads}, terminal)
        next_row = np.arange(count + len(p.T))
        next_row[: count - kept.sum()] += kept.sum()

        places = np.arange(self._steps * width).reshape(self._steps, width)
        general = np.full((self._steps, outputs + inputs), GENERAL)
        bounds = np.hstack([places[:, u], places[:, x], general])[:, kept]
        self.matrices = Matrices(
            hessian,
            equations,
            rows,
            next_row,
            picked=np.append(bounds, np.full(len(p.T), GENERAL)),
            signal=places.ravel() % width,
            soft=np.array([places[:, x][:, soft].ravel(), places[:, inputs : x.start].ravel()]),
            start=Start(
                _at_top(self._moves[0], equations.shape[0]),
                _at_top(self._reads[0], rows.shape[0]),
                np.arange(width),
            ),
        )
        self._scales: Scales | None = None

    def qp(self, x0: Floats, d: Floats) -> Qp:
        p, u, x = self.problem, self._u, self._x
        start = np.zeros(self._width)
        start[u], start[x] = p.u_previous, x0
        weights = np.roll(np.broadcast_to(p.Q, (self._steps, *p.Q.shape[1:])), -1, axis=0)
        pulls = (p.R @ p.u_ref[..., None])[..., 0], (weights @ p.x_ref[..., None])[..., 0]
        final = np.append(p.P @ np.append(p.x_ref[-1], p.u_ref[-1])[: len(p.P)], 0 * p.u_previous)
        pulls[1][-1] = final[: len(x0)]
        pulls[0][-1] += final[len(x0) : len(self._ends)]
        cost = np.zeros((self._steps, self._width))
        cost[:, u], cost[:, x] = p.u_price - 2 * pulls[0], p.x_price - 2 * pulls[1]
        cost[0] += self._behind[0] @ start
        constant = np.sum(pulls[0] * p.u_ref) + np.sum(pulls[1] * p.x_ref)
        constant += p.u_previous @ p.R_rate[0] @ p.u_previous
        right, shift = d.copy(), np.zeros_like(self._lower)
        right[0] -= self._moves[0] @ start
        shift[0] = self._reads[0] @ start
        limits = np.append(self._lower - shift, p.t_min), np.append(self._upper - shift, p.t_max)
        origin = np.append(-shift, np.zeros(len(p.T)))
        start[u] *= self._reads[0][:, u].any(axis=0)
        data = cost.ravel(), float(constant), right.ravel(), *limits
        qp = Qp(self.matrices, *data, origin, start, self._scales)
        self._scales = qp.scales
        return qp

    def inputs(self, z: Floats) -> Floats:
        return z.reshape(self._steps, -1)[:, self._u]

    def states(self, z: Floats) -> Floats:
        """x(1)..x(N)."""
        return z.reshape(self._steps, -1)[:, self._x]

    def variables(self, inputs: Floats, states: Floats) -> Floats:
        """The z of these inputs and of x(1)..x(N), with no soft bound's violation filled in."""
        table = np.zeros((self._steps, self._width))
        table[:, self._u], table[:, self._x] = inputs, states
        return table.ravel()

    def row_multipliers(self, of_outputs: Floats) -> Floats:
        """Those of K's rows, from the outputs' at each step. The rest are zero."""
        table, first = np.zeros((self._steps, len(self._kept))), len(self._ends)
        table[:, first : first + of_outputs.shape[1]] = of_outputs
        return np.append(table[:, self._kept], np.zeros(len(self.problem.T)))

    def _limits(self) -> tuple[Floats, Floats]:
        p = self.problem
        least_change, most_change = change_limits(p)
        return (
            np.hstack([p.u_min, p.x_min, p.y_min, least_change]),
            np.hstack([p.u_max, p.x_max, p.y_max, most_change]),
        )

    def _block(self, rows: int, *parts: tuple[slice, slice, Floats]) -> Floats:
        block = np.zeros((max(len(part) for *_, part in parts), rows, self._width))
        for down, across, part in parts:
            block[:, down, across] = part
        return block

    def _at_end(self, block: Floats, first_row: int) -> sparse.csr_array:
        """On the last stage's variables, and in the last rows."""
        corner = sparse.csr_array((first_row, (self._steps - 1) * self._width))
        return sparse.csr_array(sparse.block_diag([corner, sparse.csr_array(block)]))

    def _staged(self, bands: dict[int, Floats], rest: sparse.csr_array) -> Staged:
        used = {
            lag: block for lag, block in bands.items() if block.any() and abs(lag) < self._steps
        }
        return Staged(self._steps, used, rest)


def _at_top(block: Floats, rows: int) -> sparse.csr_array:
    matrix = sparse.csr_array(block)
    matrix.resize(rows, block.shape[1])
    return matrix


def _stack(blocks: list[Floats]) -> Floats:
    steps = max(map(len, blocks))
    return np.concatenate([np.broadcast_to(b, (steps, *b.shape[1:])) for b in blocks], axis=1)
