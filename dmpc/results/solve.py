"""The result of one open-loop solve."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dmpc.algorithms.options import Status
from dmpc.results.base import NOT_IN_SUMMARY, Result
from dmpc.results.folder import Files
from dmpc.results.tables import to_csv
from network.ledger import Traffic
from network.message import Floats

if TYPE_CHECKING:
    import pandas as pd


class Plan(NamedTuple):
    """For each leaf, u(0..N-1) and x(1..N) as (N, size); and the hub's v(0..N-1)."""

    names: list[str]
    inputs: list[Floats]
    states: list[Floats]
    hub: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class SolveResult(Result):
    """What `solve` returns: the answer to one problem, and what it cost on the network.

    Look at `status` first. Unless it is `solved`, the objective, inputs and residuals are those of
    the best iterate, or None if there is none to speak of.
    """

    status: Status
    """How the solve ended."""
    objective: float | None = None
    """The cost of the answer, in the problem's own units."""
    u0: list[float] | None = None
    """The inputs to apply now: each leaf's first input in order, and then the hub's."""
    iterations: int
    """The rounds of messages between hub and leaves, or a central solver's own steps."""
    primal_residual: float | None = None
    """The answer's largest relative error in the constraints."""
    dual_residual: float | None = None
    """The answer's largest relative error in the conditions of optimality."""
    handover: str | None
    """Which method finished the problem and why, if a safeguard handed it over."""
    algorithm: str
    """The method that was asked for."""
    method: str
    """The method that finished the problem."""
    distributed: bool
    """Whether the leaves took part in that method's rounds."""
    lost_leaves: list[str] = field(default_factory=list)
    """The leaves that missed an exchange with the hub. With any, `status` is `deadline`."""
    network: str
    """The kind of network, such as `per-value` or `mstp`."""
    delay: float
    """The network's stated delay, in seconds for each value of 8 bytes."""
    network_seconds: float
    """The virtual time that the solve spent on the network, in seconds, timeouts included."""
    traffic: Traffic
    """The messages, values and bytes that crossed the network."""
    bus_utilisation: float
    """The share of the time for which the busiest trunk was taken, from 0 to 1."""
    retries: int
    """How often a message was sent again for want of an answer."""
    late_replies: int
    """Replies that came after the hub had moved on, and were discarded."""
    solve_seconds: float
    """Wall time from the built problem to the answer: the median over the repeats."""
    setup_seconds: float
    """Wall time to scale the problem and place the leaves."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about this solve, such as a key that it did not use."""
    plan: Plan | None = field(default=None, repr=False, metadata=NOT_IN_SUMMARY)
    """For a star problem: the leaves' `names`, `inputs` and `states`, and the `hub`'s inputs.

    Each array has shape (horizon, size). Inputs are for the steps 0 to N - 1, and states 1 to N.
    """
    signals: dict[str, Floats] = field(default_factory=dict, repr=False, metadata=NOT_IN_SUMMARY)
    """For a problem that is not a star: its signals by name, with a row for each step."""

    def to_pandas(self) -> pd.DataFrame:
        """Give the plan as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each step k. A star problem's columns are the hub's inputs v(k), and each
            leaf's u(k) and x(k+1). Any other's are its `signals`, as `signal:name`.
        """
        import pandas as pd

        if self.signals:
            tables = {name: pd.DataFrame(values) for name, values in self.signals.items()}
            table = pd.concat(tables, axis=1)
            table.columns = [
                f"signal:{name}" + f"[{entry}]" * (self.signals[name].ndim > 1)
                for name, entry in table.columns
            ]
            return table.rename_axis("step").reset_index()
        names, inputs, states, hub = self.plan or Plan([], [], [], np.empty((0, 0)))
        columns = {"step": np.arange(len(hub))} | {f"v{i}": v for i, v in enumerate(hub.T)}
        for leaf, (name, u, x) in enumerate(zip(names, inputs, states, strict=True)):
            columns |= {f"u{i}:{leaf}:{name}": values for i, values in enumerate(u.T)}
            columns |= {f"x{i}:{leaf}:{name}": values for i, values in enumerate(x.T)}
        return pd.DataFrame(columns)

    def _files(self) -> Files:
        ran = {"distributed": int(self.distributed), f"method:{self.method}": 1}
        return {"trajectory.csv": to_csv(self.to_pandas().assign(**ran))}
