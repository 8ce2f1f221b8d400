"""Which keys a job has no use for, and why.

A key counts as used if it would act in some course of events, as a timeout does once a frame is
lost. A key that is not named here counts as used too, so an omission never makes a false note.
tests/commands/test_unused_keys.py holds these rules to what the code does.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from dmpc.controllers.model.settings import ModelControl
from dmpc.plugins import plugin_file, short_name
from dmpc.registry import LINEAR, NONLINEAR, SILENT, STAR, WITH_ROUNDS
from dmpc.scenarios.schema import LinearChoice, LinearController
from network.settings import NetworkSettings
from plants.building.settings import AirBuildingSettings, BuildingSettings
from plants.freeway.settings import FreewaySettings

Unused = Iterator[tuple[str, str]]
"""Dotted keys, or whole tables, each with the reason why it has no effect."""

_QP = (*STAR, *LINEAR)
_OPTIMISERS = (*_QP, *NONLINEAR)
_PLANNERS = (*_OPTIMISERS, "lp", "hybrid")

# By the algorithms that use them: keys of [controller].
_CONTROLLER_KEYS: dict[tuple[str, ...], tuple[str, ...]] = {
    _PLANNERS: ("horizon", "plan_steps"),
    _OPTIMISERS: ("tolerance", "comfort_weight"),
    tuple(name for name in _OPTIMISERS if name != "central"): ("max_iterations",),
    tuple(name for name in _QP if name != "central"): ("max_rounds",),
    (*NONLINEAR, *LINEAR): ("stand_in_steps",),
    WITH_ROUNDS: ("on_deadline",),
    ("admm", "admm-symmetric", "admm-inverse-free", "admm-krylov"): ("rho",),
    ("dual-decomposition",): ("accelerate",),
    STAR: ("plan_mass", "hard_comfort", "smoothing"),
    ("trim-respond",): ("trim_respond",),
    ("trim-respond-g36",): ("g36",),
    NONLINEAR: (
        "initial_barrier", "warm_start", "smoothing_veh", "terminal_weight", "travel_time_weight",
        "breakdown_weight",
    ),
    ("inexact-ipm",): (
        "krylov", "preconditioner", "split", "max_krylov_iterations", "safeguards",
    ),
    ("inexact-ipm", "ipm"): ("forcing",),
    (*NONLINEAR, "hybrid"): ("density_weight", "queue_weight", "rate_weight", "target_share"),
    (*NONLINEAR, "lp"): ("overflow_weight",),
    ("lp",): ("cool_down", "distance_weight"),
    ("hybrid",): ("terminal_cost", "solve_limit_s"),
    (*_PLANNERS, "alinea"): ("alinea",),
    (): ("parameters",),
}  # fmt: skip
# The bases of a user's own algorithm use these, whatever its file says.
_USED_BY_BASE_CLASSES = ("horizon", "plan_steps", "stand_in_steps", "alinea")

_BUSES = ("arcnet", "mstp", "bacnet-ip")
# By the networks that use them: keys of [network].
_NETWORK_KEYS: dict[tuple[str, ...], tuple[str, ...]] = {
    ("per-value", *_BUSES): ("delay_s", "delay_distribution", "delay_spread", "delay_file"),
    _BUSES: (
        "router_delay_s", "baud", "profile", "response_s", "other_traffic", "max_apdu_bytes",
        "segmentation", "segment_window", "broadcast", "concurrent_requests",
    ),
    ("arcnet", "mstp"): ("lost_tokens_per_h",),
    ("mstp",): ("max_info_frames", "max_master"),
    ("bacnet-ip",): ("latency_s", "jitter_s"),
}  # fmt: skip


@dataclass(frozen=True)
class Job:
    """Checked settings, and what is done with them."""

    settings: Any
    """A scenario, or the tables of one solve."""
    task: Literal["run", "emulate", "solve"] = "run"
    is_local: bool = False
    """Whether the problem has no leaves, so that nothing crosses the network."""

    def unused(self) -> Unused:
        """The first reason that is given for a key is the one to tell."""
        settings, algorithm = self.settings, self.settings.controller.algorithm
        plant = getattr(settings, "plant", None)
        if self.task != "emulate":
            yield "emulation", "only `dmpc emulate` uses it"
        if self.task == "solve":
            later = ("run.steps", "run.detail_step", "plant.perfect_model", "controller.warm_start")
            yield from _each(later, "one solve has no later steps")
        if self.is_local or algorithm in SILENT:
            timing = ("run.deadline_s", "run.hub_slowdown", "run.leaf_slowdown")
            keys = ("network", *timing, "controller.plan_steps", "controller.on_deadline")
            yield from _each(keys, f"{algorithm} sends nothing over the network here")
        yield from _of_controller(settings.controller)
        yield from _of_network(settings.network, self.task == "emulate")
        if plant is not None:
            yield from _of_plant(settings)


def _each(keys: tuple[str, ...], reason: str, table: str = "") -> Unused:
    return ((f"{table}.{key}" if table else key, reason) for key in keys)


def _of_controller(controller: Any) -> Unused:
    algorithm = controller.algorithm
    for users, keys in _CONTROLLER_KEYS.items():
        for key in keys:
            if plugin_file(algorithm):
                is_used = key in _USED_BY_BASE_CLASSES or _may_read(algorithm, key)
            else:
                is_used = algorithm in users
            if not is_used:
                yield f"controller.{key}", f"{short_name(algorithm)} ignores it"
    if isinstance(controller, LinearController | LinearChoice) and algorithm in STAR:
        yield "controller.on_deadline", f"here {algorithm} runs at the hub, in one go"
    if isinstance(controller, ModelControl) and algorithm in _QP:
        for key in ("max_iterations", "max_rounds"):
            if getattr(controller, key) != controller.qp_iteration_limit:
                yield (
                    f"controller.{key}",
                    f"the limit is {controller.qp_iteration_limit} iterations",
                )


def _of_network(network: NetworkSettings, is_emulated: bool) -> Unused:
    kind, name = network.kind, short_name(network.kind)
    for users, keys in _NETWORK_KEYS.items():
        for key in keys:
            words = "delay|seconds_per_value" if key.startswith("delay") else key
            is_used = _may_read(kind, words) if plugin_file(kind) else kind in users
            # A delay of zero is what an ideal network has.
            if not is_used and not (key == "delay_s" and network.delay_s == 0):
                ignored = "the delay" if key == "delay_s" else key
                yield f"network.{key}", f"the {name} network ignores {ignored}"
    if plugin_file(kind):
        return
    faults = {fault.kind for fault in network.faults}
    if kind not in _BUSES and network.encoding == "octets" and not is_emulated:
        yield "network.encoding", f"the {name} network counts 8 bytes a value in any encoding"
    if kind not in _BUSES and "trunk-outage" not in faults:
        yield "network.trunks", f"on the {name} network, trunks matter only in a trunk-outage"
    if kind not in ("arcnet", "mstp") and faults == {"lost-token"}:
        yield "network.faults", f"the {name} network has no token to lose"
    if network.delay_file:
        keys = ("delay_s", "delay_distribution", "delay_spread")
        yield from _each(keys, "network.delay_file gives the delays", "network")
    if network.delay_distribution in ("constant", "exponential"):
        yield "network.delay_spread", f"network.delay_distribution is {network.delay_distribution}"
    if kind in _BUSES and not network.seconds_per_value:
        yield from _each(("delay_distribution", "delay_spread"), "there is no delay", "network")
    if not network.segmentation:
        yield "network.segment_window", "network.segmentation is off"
    if None not in (network.response_s, network.other_traffic, network.max_apdu_bytes):
        yield "network.profile", "all three keys for which it has defaults are set"


def _of_plant(scenario: Any) -> Unused:
    plant, network, algorithm = scenario.plant, scenario.network, scenario.controller.algorithm
    if plant.fixed_by:
        cause = f"plant.{plant.fixed_by} describes the plant"
        yield "plant.layout_seed", cause
        if plant.size != plant.stated_size or plant.fixed_by == "file":
            yield "plant.size", cause
    # These plants' numbers of leaves are known only once their files are read.
    leaves_are_known = plant.family not in ("model", "energyplus") and plant.fixed_by != "file"
    fits_one_trunk = leaves_are_known and plant.stated_size <= network.max_master
    if (network.trunks or (1 if fits_one_trunk else None)) == 1 and network.kind in _BUSES:
        yield "network.router_delay_s", "there is one trunk, and so no router"
    if isinstance(plant, BuildingSettings):
        yield from _of_building(plant, network)
        # A reading that never changes is taken for stuck, and the observer then stands in for it.
        is_noisy = plant.uncertainty.sensor_noise_k > 0 and not plant.perfect_model
        if algorithm.startswith("trim-respond") and is_noisy and not plant.sensor_faults:
            yield "controller.observer_gain", f"{algorithm} uses it only when a sensor fails"
    if isinstance(plant, FreewaySettings):
        yield from _of_freeway(plant, network, scenario.run.steps)


def _of_building(plant: BuildingSettings, network: NetworkSettings) -> Unused:
    if plant.prices:
        keys = ("off_peak_per_kwh", "peak_per_kwh", "peak_start_h", "peak_end_h")
        yield from _each(keys, "plant.prices gives the prices", "plant.tariff")
    if plant.perfect_model:
        yield "plant.uncertainty", "plant.perfect_model leaves no noise or forecast error"
    if not (plant.prices or plant.loads or plant.zones or plant.weather or network.delay_file):
        yield "plant.files", "the scenario names no table"
    if isinstance(plant, AirBuildingSettings):
        yield "plant.equipment.reheat_w_per_m2", "in an air system, plant.air.hottest_c limits heat"
        if plant.air.configuration == "dual-duct":
            yield "plant.air.least_flow_share", "a dual-duct system has no VAV boxes"


def _of_freeway(plant: FreewaySettings, network: NetworkSettings, steps: int | None) -> Unused:
    if not plant.file:
        yield from _each(("events", "meter_connectors"), "there is no Aurora file", "plant")
    if not plant.demands:
        keys = ("demand_day", "demand_scale", "demand_stations")
        yield from _each(keys, "plant.demands names no table", "plant")
        if not network.delay_file:
            yield "plant.files", "the scenario names no table"
        if steps:
            yield "plant.end_h", "run.steps says how long the run is"


def _may_read(plugin: str, words: str) -> bool:
    """Whether a user's own class might read a key, to judge by its file.

    It might if the file has one of these `words`, passes its settings on whole, or builds on our
    internal classes.
    """
    file = plugin_file(plugin)
    assert file is not None
    try:
        source = file.read_text(errors="replace")
    except OSError:
        return True  # Loading it will say what is wrong.
    signs = rf"{words}|settings(?!\.)|\b(from|import) +(dmpc\.|network\b|\.)"
    return re.search(signs, source) is not None
