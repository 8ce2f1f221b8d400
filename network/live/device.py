"""A BACnet/IP device on bacpypes3: its points for any tool, and a leaf's mailbox for the hub."""

import logging
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from bacpypes3 import apdu as pdus
from bacpypes3.app import Application
from bacpypes3.appservice import ApplicationServiceAccessPoint
from bacpypes3.basetypes import (
    ErrorType,
    ObjectPropertyReference,
    ObjectTypesSupported,
    PropertyValue,
    WriteAccessSpecification,
)
from bacpypes3.comm import ServiceAccessPoint, bind
from bacpypes3.errors import ExecutionError
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.device import DeviceObject
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Null

from network.live import frames
from network.live.courier import NoAnswerError, RefusedError
from network.live.mailbox import Mailbox
from network.live.objects import LivePoint
from network.live.points import HUB_PRIORITY, Identity, Point, Shown
from network.live.sockets import DeviceSocket, Endpoint

# Real time, for a device on a busy machine. A read changes the leaf, so none is ever repeated.
_PATIENCE_MS = 5000
_MOST_SUBSCRIPTIONS = 200
_REQUEST_HEADER = 4

# The library reports each malformed packet with a traceback.
logging.getLogger("bacpypes3").addHandler(logging.NullHandler())
logging.getLogger("bacpypes3").propagate = False


def _address(endpoint: Endpoint) -> Any:
    """A mask of 32 bits leaves it no broadcast address."""
    return IPv4Address(f"{endpoint[0]}/32:{endpoint[1]}")


class _Gate(ApplicationServiceAccessPoint):
    """Passes the bodies of messages as they are, and all else through the library's parser."""

    device: "Device"

    async def confirmation(self, pdu: Any) -> None:
        data = bytes(pdu.pduData)
        is_whole_request = len(data) > _REQUEST_HEADER and data[0] & 0xF8 == 0
        services = (frames.READ_MULTIPLE, frames.WRITE_MULTIPLE)
        if is_whole_request and data[3] in services and frames.is_message(data[_REQUEST_HEADER:]):
            await self.request(self.device.answer_message(pdus.APDU.decode(pdu)))
        else:
            await super().confirmation(pdu)

    async def sap_response(self, apdu: Any) -> None:
        if isinstance(apdu, pdus.ComplexAckPDU):
            await ServiceAccessPoint.sap_response(self, apdu)
        else:
            await super().sap_response(apdu)


class Device(Application):
    """Make it inside a running event loop."""

    def __init__(
        self,
        identity: Identity,
        socket: DeviceSocket,
        hub: Endpoint,
        shown: Callable[[], Shown],
        mailbox: Mailbox | None = None,
        released: Callable[[], None] = lambda: None,
    ) -> None:
        """`released` is called when the hub gives up its priority."""
        super().__init__()
        self._shown, self._mailbox, self._released = shown, mailbox, released
        self._hub = _address(hub)
        self.points = {point.name: LivePoint(point) for point in identity.points}
        self._by_object = {own.object.objectIdentifier: own for own in self.points.values()}
        device = _DeviceObject(
            objectIdentifier=("device", identity.instance),
            objectName=identity.name + " (device)" * (identity.name in self.points),
            description=identity.description,
            vendorName="dmpc",
            modelName="dmpc emulate",
            applicationSoftwareVersion=version("dmpc"),
            maxApduLengthAccepted=1476,
            apduTimeout=_PATIENCE_MS,
            numberOfApduRetries=0,
        )
        # What NormalApplication builds, but on a socket that is already ours.
        self.asap = _Gate(device, self.device_info_cache)
        self.asap.device = self
        self.nsap, self.nse = NetworkServiceAccessPoint(), NetworkServiceElement()
        bind(self.nse, self.nsap)
        bind(self, self.asap, self.nsap)
        socket.drain()
        own = _address(socket.getsockname())
        self.nsap.bind(NormalLinkLayer(own, bind_socket=socket), address=own)
        for each in (device, *(point.object for point in self.points.values())):
            self.add_object(each)

    def changed(self) -> None:
        """Objects are slow to set, so without subscribers that waits until somebody asks."""
        if self._cov_detections:
            self._refresh()

    def asker(self, endpoint: Endpoint) -> Callable[[int, bytes], Any]:
        destination = _address(endpoint)

        async def ask(service: int, body: bytes) -> bytes:
            request = pdus.ConfirmedRequestPDU(service, destination=destination)
            request.put_data(body)
            try:
                return bytes((await self.request(request)).pduData)
            except pdus.AbortPDU:
                raise NoAnswerError from None
            except pdus.ErrorRejectAbortNack:
                raise RefusedError from None

        return ask

    async def release(self, endpoint: Endpoint, point: Point) -> None:
        """Give up the hub's priority on another device's point."""
        value = PropertyValue(
            propertyIdentifier="present-value", value=Null(()), priority=HUB_PRIORITY
        )
        write = WriteAccessSpecification(
            objectIdentifier=(point.kind, point.instance), listOfProperties=[value]
        )
        request = pdus.WritePropertyMultipleRequest(
            listOfWriteAccessSpecs=[write], destination=_address(endpoint)
        )
        with suppress(pdus.ErrorRejectAbortNack):
            await self.request(request)

    def answer_message(self, request: Any) -> Any:
        body, reading = bytes(request.pduData), request.apduService == frames.READ_MULTIPLE
        if self._mailbox is None or request.pduSource != self._hub:
            return _refusal(request, ExecutionError("security", "access-denied")).encode()
        try:
            if not reading:
                self._mailbox.write(body)
                return pdus.SimpleAckPDU(context=request)
            answer = pdus.ComplexAckPDU(context=request)
            answer.apduSeg = answer.apduMor = False
            answer.put_data(self._mailbox.read(body))
        except Exception:  # Whatever the leaf makes of a message, its device goes on.
            return _refusal(request, ExecutionError("property", "value-out-of-range")).encode()
        return answer

    async def indication(self, apdu: Any) -> None:
        self._refresh()
        await super().indication(apdu)

    async def do_WritePropertyRequest(self, apdu: Any) -> None:
        self._apply([self._checked(apdu, apdu.objectIdentifier, apdu, apdu.propertyValue)])
        await self.response(pdus.SimpleAckPDU(context=apdu))

    async def do_WritePropertyMultipleRequest(self, apdu: Any) -> None:
        """All or nothing. The library's own would keep some writes, and send no error."""
        writes = []
        for specification in apdu.listOfWriteAccessSpecs:
            target = specification.objectIdentifier
            for write in specification.listOfProperties:
                try:
                    writes.append(self._checked(apdu, target, write, write.value))
                except ExecutionError as error:
                    await self.response(_refusal(apdu, error, target, write.propertyIdentifier))
                    return
        self._apply(writes)
        await self.response(pdus.SimpleAckPDU(context=apdu))

    async def do_SubscribeCOVRequest(self, apdu: Any) -> None:
        if apdu.issueConfirmedNotifications is not None:
            apdu.lifetime = apdu.lifetime or 0  # The library fails on none, which means for ever.
            subscribed = sum(len(own.cov_subscriptions) for own in self._cov_detections.values())
            if subscribed >= _MOST_SUBSCRIPTIONS:
                raise ExecutionError("resources", "no-space-to-add-list-element")
        await super().do_SubscribeCOVRequest(apdu)

    def _checked(
        self, apdu: Any, target: Any, write: Any, value: Any
    ) -> tuple[LivePoint, int, float | None]:
        if target not in self._by_object:
            if self.get_object_id(target):
                raise ExecutionError("property", "write-access-denied")
            raise ExecutionError("object", "unknown-object")
        point, name = self._by_object[target], write.propertyIdentifier.attr
        is_hub = apdu.pduSource == self._hub
        return point, *point.checked(name, value, write.propertyArrayIndex, write.priority, is_hub)

    def _apply(self, writes: list[tuple[LivePoint, int, float | None]]) -> None:
        for point, priority, value in writes:
            if priority == HUB_PRIORITY:
                self._released()
            else:
                point.command(priority, value)
        self._refresh()

    def _refresh(self) -> None:
        shown = self._shown()
        for name, value in shown.values.items():
            self.points[name].show(value, shown.from_hub.get(name))


class _DeviceObject(DeviceObject):
    protocolObjectTypesSupported = ObjectTypesSupported(
        ["analog-input", "analog-output", "analog-value", "device", "multi-state-value"]
    )


def _refusal(
    request: Any, error: Any, target: Any = ("device", 4194303), name: Any = "present-value"
) -> Any:
    kind = {"errorClass": error.errorClass, "errorCode": error.errorCode}
    if request.apduService == frames.READ_MULTIPLE:
        return pdus.Error(service_choice=request.apduService, context=request, **kind)
    failed = ObjectPropertyReference(objectIdentifier=target, propertyIdentifier=name)
    return pdus.WritePropertyMultipleError(
        errorType=ErrorType(**kind), firstFailedWriteAttempt=failed, context=request
    )
