"""The bodies of messages, against bacpypes3's encoder and against any bytes at all."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from network.live import frames, mailbox
from network.message import Message
from tests.network.test_apdu import PAYLOADS, objects, read_ack, read_request, write_request

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize(("encoding", "size"), PAYLOADS)
def test_they_are_byte_for_byte_those_of_bacpypes3(encoding, size):
    theirs = objects(encoding, size)
    numbers = np.array([int(name.partition(",")[2]) for name, _ in theirs])
    data = np.zeros(size, np.uint8) if encoding == "octets" else np.full(len(theirs), 1.5)
    for ours, message in [
        (frames.read_request(encoding, numbers), read_request(theirs)),
        (frames.read_ack(encoding, numbers, data), read_ack(theirs)),
        (frames.write_request(encoding, numbers, data, None), write_request(theirs, False)),
        (frames.write_request(encoding, numbers, data, 10), write_request(theirs, True)),
    ]:
        assert ours == message.encode().pduData


@seeded
@given(
    st.one_of(
        st.binary(max_size=300), st.lists(st.floats(allow_nan=False), min_size=1, max_size=9)
    ),
    st.sampled_from([None, 10]),
    st.data(),
)
def test_a_body_comes_back_whole_and_a_damaged_one_is_refused_or_exact(content, priority, draw):
    packed = isinstance(content, bytes)
    data = np.frombuffer(content, np.uint8) if packed else np.array(content)
    encoding, numbers = "octets" if packed else "double", np.arange(1 if packed else len(data))
    body = frames.write_request(encoding, numbers, data, priority)
    _, _, back, its_priority = frames.parse_write_request(body)
    assert (back.tobytes(), its_priority) == (data.tobytes(), priority)
    at = draw.draw(st.integers(0, len(body)))
    damaged = (
        body[:at] + draw.draw(st.binary(max_size=2)) + body[at + draw.draw(st.integers(0, 9)) :]
    )
    with suppress(ValueError):
        assert frames.write_request(*frames.parse_write_request(damaged)) == damaged


@pytest.mark.parametrize("values", [[1.0], [1.0, 2.0, 3.0], [1.0, np.nan]])
def test_a_leaf_never_sees_a_message_of_the_wrong_length_or_with_nan(values):
    received = []
    box = mailbox.Mailbox(lambda topic: Message.of_rows(topic, [0]), lambda *m: received.append(m))
    channel = mailbox.declaration(mailbox.Channel(topic="plan", length=2))
    place = mailbox.instances(0, np.array([mailbox.DECLARATION]))
    box.write(frames.write_request("octets", place, channel, None))

    def write(values):
        numbers = mailbox.instances(0, np.arange(len(values))[::-1])
        box.write(frames.write_request("double", numbers, np.array(values), 10))

    with pytest.raises(ValueError, match=r"wrong length|not a number"):
        write(values)
    write([4.0, 5.0])
    assert [(m.topic, m.data.tolist(), command) for m, command in received] == [
        ("plan", [4, 5], True)
    ]
