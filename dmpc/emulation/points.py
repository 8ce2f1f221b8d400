"""The points of a zone's controller and of the air handler's, and their list."""

from collections.abc import Sequence

from dmpc.results.tables import to_csv
from network.live.points import Identity, Point
from network.live.sockets import Endpoint

MODES = ("hub", "local", "operator")
TEMPERATURE, RETURN_AIR = "zone-temperature", "return-air-temperature"
REHEAT, COOLING, HEATING_SETPOINT = "reheat-command", "cooling-command", "heating-setpoint"

_CELSIUS, _KILOWATTS = "degrees-celsius", "kilowatts"
_COMMON = (
    Point("clock", "analog-value", 9, "Hours from the start of the run", "hours", increment=0.25),
    Point("mode", "multi-state-value", 1, "Whose command the coil follows", states=MODES),
)


def reheat_point(most_kw: float) -> Point:
    return Point(REHEAT, "analog-output", 1, "The reheat coil", _KILOWATTS, (0.0, most_kw))


def zone_identity(name: str, instance: int, most_kw: float) -> Identity:
    points = (
        Point(TEMPERATURE, "analog-input", 1, "The zone's sensor", _CELSIUS),
        reheat_point(most_kw),
        Point(
            HEATING_SETPOINT, "analog-value", 1,
            "Commanded, it leaves the zone to its thermostat", _CELSIUS, (10.0, 35.0),
        ),
        Point("cooling-setpoint", "analog-value", 2, "The upper aim of the moment", _CELSIUS),
        Point("cooling-requests", "analog-value", 3, "Where the algorithm has requests"),
        Point("heating-requests", "analog-value", 4, "Where the algorithm has requests"),
        *_COMMON,
    )  # fmt: skip
    return Identity(name, instance, "A zone's controller", points)


def hub_identity(instance: int, most_kw: float) -> Identity:
    points = (
        Point(RETURN_AIR, "analog-input", 1, "The zones' mean, by air flow", _CELSIUS),
        Point("outdoor-temperature", "analog-input", 2, "Outdoors", _CELSIUS),
        Point(COOLING, "analog-output", 1, "The cooling coil", _KILOWATTS, (0.0, most_kw)),
        Point("zones-answering", "analog-value", 1, "In the last step"),
        Point("rounds", "analog-value", 2, "In the last step"),
        Point("time-on-the-wire", "analog-value", 3, "In the last step", "seconds"),
        *_COMMON,
    )
    return Identity("air-handler", instance, "The hub", points)


def points_csv(devices: Sequence[tuple[Identity, Endpoint]]) -> str:
    import pandas as pd

    rows = [
        {
            "device": identity.name,
            "device_instance": identity.instance,
            "address": f"{host}:{port}",
            "object_type": point.kind,
            "object_instance": point.instance,
            "name": point.name,
            "units": point.units,
            "commandable": "yes" if point.limits else "no",
            **dict(zip(("minimum", "maximum"), point.limits or (None, None), strict=True)),
            "states": "; ".join(f"{n} {state}" for n, state in enumerate(point.states, 1)),
            "description": point.description,
        }
        for identity, (host, port) in devices
        for point in identity.points
    ]
    return to_csv(pd.DataFrame(rows))
