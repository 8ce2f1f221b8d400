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
    """The objective, inputs and residuals are None if there is no iterate to speak of."""

    status: Status
    objective: float | None = None
    u0: list[float] | None = None
    """Each leaf's first input in order, then the hub's."""
    iterations: int
    primal_residual: float | None = None
    dual_residual: float | None = None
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
    delay: float
    network_seconds: float
    traffic: Traffic
    bus_utilisation: float
    retries: int
    late_replies: int
    solve_seconds: float
    """Wall time from the built problem to the answer: the median over the repeats."""
    setup_seconds: float
    """Wall time to scale the problem and place the leaves."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about this solve, such as a key that it did not use."""
    plan: Plan | None = field(default=None, repr=False, metadata=NOT_IN_SUMMARY)
    signals: dict[str, Floats] = field(default_factory=dict, repr=False, metadata=NOT_IN_SUMMARY)
    """For a problem that is not a star: its signals by name, with a row for each step."""

    def to_pandas(self) -> pd.DataFrame:
        """A row for each step k, with u(k), v(k) and x(k+1)."""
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
