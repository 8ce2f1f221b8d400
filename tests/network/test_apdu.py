"""APDU sizes against bacpypes3's encoder."""

import pytest
from bacpypes3 import apdu, basetypes
from bacpypes3.constructeddata import Any
from bacpypes3.primitivedata import Double, OctetString, Real, TagList

from network.bacnet.apdu import Services


def size_of(message):
    message.apduInvokeID, message.apduMaxSegs, message.apduMaxResp = 1, 0, 3
    message.apduSeg = message.apduMor = message.apduSA = False
    return len(message.encode().encode().pduData)


def objects(encoding, payload_bytes):
    if encoding == "octets":
        return [("octetstring-value,1", OctetString(bytes(payload_bytes)))]
    name, value = ("analog-value", Real) if encoding == "real" else ("large-analog-value", Double)
    return [(f"{name},{i}", value(1.5)) for i in range(payload_bytes // 8)]


def read_request(values):
    reference = [basetypes.PropertyReference(propertyIdentifier="present-value")]
    specs = [
        basetypes.ReadAccessSpecification(objectIdentifier=name, listOfPropertyReferences=reference)
        for name, _ in values
    ]
    return apdu.ReadPropertyMultipleRequest(listOfReadAccessSpecs=specs)


def read_ack(values):
    def result(name, value):
        choice = basetypes.ReadAccessResultElementChoice(propertyValue=Any(value))
        element = basetypes.ReadAccessResultElement(
            propertyIdentifier="present-value", readResult=choice
        )
        return basetypes.ReadAccessResult(objectIdentifier=name, listOfResults=[element])

    return apdu.ReadPropertyMultipleACK(listOfReadAccessResults=[result(*v) for v in values])


def write_request(values, priority):
    def spec(name, value):
        written = basetypes.PropertyValue(propertyIdentifier="present-value", value=Any(value))
        if priority:
            written.priority = 10
        return basetypes.WriteAccessSpecification(objectIdentifier=name, listOfProperties=[written])

    return apdu.WritePropertyMultipleRequest(listOfWriteAccessSpecs=[spec(*v) for v in values])


PAYLOADS = [
    *((encoding, 8 * count) for encoding in ("real", "double") for count in (1, 2, 19)),
    *(("octets", size) for size in (1, 4, 5, 253, 254, 456)),
]


@pytest.mark.parametrize(("encoding", "size"), PAYLOADS)
def test_reads(encoding, size):
    (ours,) = Services(encoding, 480, False).transactions(size, encoding == "octets", write=False)
    values = objects(encoding, size)
    assert (ours.request, ours.reply) == (
        (size_of(read_request(values)),),
        (size_of(read_ack(values)),),
    )


@pytest.mark.parametrize("priority", [False, True])
@pytest.mark.parametrize(("encoding", "size"), PAYLOADS)
def test_writes(encoding, size, priority):
    (ours,) = Services(encoding, 480, False).transactions(
        size, encoding == "octets", True, priority
    )
    assert ours.request == (size_of(write_request(objects(encoding, size), priority)),)
    assert ours.reply == (3,)


@pytest.mark.parametrize(("encoding", "size"), PAYLOADS)
def test_broadcasts(encoding, size):
    tags = TagList([tag for _, value in objects(encoding, size) for tag in value.encode()])
    theirs = apdu.UnconfirmedPrivateTransferRequest(
        vendorID=7, serviceNumber=1, serviceParameters=Any(tags)
    )
    assert Services(encoding, 480, False).broadcasts(size, encoding == "octets") == [
        size_of(theirs)
    ]


@pytest.mark.parametrize(("encoding", "fits"), [("double", 22), ("octets", 57)])
@pytest.mark.parametrize("write", [False, True])
def test_a_long_message_is_split_at_the_apdu_limit(encoding, fits, write):
    parts = Services(encoding, 480, False).transactions(8 * (2 * fits + 1), False, write)
    assert [part.values for part in parts] == [fits, fits, 1]


def test_segments_fit_the_limit_and_carry_the_whole_message():
    (ours,) = Services("double", 206, True).transactions(8 * 50, False, write=False)
    values = objects("double", 8 * 50)
    assert max(ours.request + ours.reply) == 206
    assert sum(size - 6 for size in ours.request) == size_of(read_request(values)) - 4
    assert sum(size - 5 for size in ours.reply) == size_of(read_ack(values)) - 3
