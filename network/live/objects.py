"""A device's points as bacpypes3 objects."""

import math
from typing import Any

from bacpypes3.basetypes import PriorityValue
from bacpypes3.errors import ExecutionError
from bacpypes3.local import analog, multistate
from bacpypes3.local.cov import GenericCriteria
from bacpypes3.primitivedata import Null, Real

from network.live.points import HUB_PRIORITY, Point

# The standard keeps this one for minimum on and off times.
_RESERVED_PRIORITY = 6
_LOWEST_PRIORITY = 16


class _Mode(multistate.MultiStateValueObject):
    _cov_criteria = GenericCriteria  # The library's choice needs an increment, which it lacks.


_CLASSES = {
    ("analog-input", False): analog.AnalogInputObject,
    ("analog-value", False): analog.AnalogValueObject,
    ("analog-value", True): analog.AnalogValueObjectCmd,
    ("analog-output", True): analog.AnalogOutputObject,
    ("multi-state-value", False): _Mode,
}


class LivePoint:
    def __init__(self, point: Point) -> None:
        self.point = point
        self.written: dict[int, float] = {}
        """What others than the hub have commanded, by priority."""
        self._shown: tuple[float, float | None] | None = None
        own: dict[str, Any] = {"units": point.units, "covIncrement": point.increment}
        if point.states:
            own = {"numberOfStates": len(point.states), "stateText": list(point.states)}
        if point.limits:
            own |= {"minPresValue": point.limits[0], "maxPresValue": point.limits[1]}
        self.object = _CLASSES[point.kind, bool(point.limits)](
            objectIdentifier=(point.kind, point.instance),
            objectName=point.name,
            description=point.description,
            presentValue=1 if point.states else 0.0,
            eventState="normal",
            outOfService=False,
            reliability="no-fault-detected",
            **own,
        )

    def show(self, value: float, from_hub: float | None) -> None:
        if self._shown == (value, from_hub):
            return
        self._shown = value, from_hub
        self.object.reliability = "no-sensor" if math.isnan(value) else "no-fault-detected"
        if self.point.limits:
            self.object.relinquishDefault = value
            self._set_slot(HUB_PRIORITY, from_hub)
        elif not math.isnan(value):
            self.object.presentValue = round(value) if self.point.states else value

    def checked(
        self, name: str, value: Any, index: int | None, priority: int | None, is_hub: bool
    ) -> tuple[int, float | None]:
        """A write's priority and its value, which is None to release. Raises a BACnet error."""
        if not self.point.limits or name != "presentValue":
            raise ExecutionError("property", "write-access-denied")
        if index is not None:
            raise ExecutionError("property", "property-is-not-an-array")
        priority = _LOWEST_PRIORITY if priority is None else int(priority)
        if not 1 <= priority <= _LOWEST_PRIORITY:
            raise ExecutionError("services", "parameter-out-of-range")
        if priority == _RESERVED_PRIORITY or (priority == HUB_PRIORITY) != is_hub:
            raise ExecutionError("property", "write-access-denied")
        try:
            number = value.cast_out(Real, null=True)
        except Exception:
            raise ExecutionError("property", "invalid-data-type") from None
        if isinstance(number, Null):
            return priority, None
        # The limits as the client reads them, in 32 bits, may be a hair outside the true ones.
        least, most = self.point.limits
        if not least - 1e-6 * abs(least) <= number <= most + 1e-6 * abs(most):
            raise ExecutionError("property", "value-out-of-range")
        return priority, min(max(float(number), least), most)

    def command(self, priority: int, value: float | None) -> None:
        if value is None:
            self.written.pop(priority, None)
        else:
            self.written[priority] = value
        self._set_slot(priority, value)

    def override(self, hub_commands: bool) -> float | None:
        """What others have commanded, if it wins."""
        best = min(self.written, default=None)
        return (
            None if best is None or (hub_commands and best > HUB_PRIORITY) else self.written[best]
        )

    def _set_slot(self, priority: int, value: float | None) -> None:
        slot = PriorityValue(null=()) if value is None else PriorityValue(real=value)
        self.object.priorityArray[priority - 1] = slot
