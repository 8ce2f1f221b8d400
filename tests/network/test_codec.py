import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from network import codec
from network.message import Message


@settings(derandomize=True, database=None)
@given(st.text(), st.lists(st.integers(0, 5), min_size=1), st.booleans(), st.booleans(), st.data())
def test_a_message_survives_its_buffer_and_being_split(topic, counts, packed, timed, data):
    entries = st.integers(0, 255) if packed else st.floats()
    values = data.draw(st.lists(entries, min_size=sum(counts), max_size=sum(counts)))
    arrival_s = np.arange(len(counts), dtype=float) if timed else None
    sent = Message(
        topic, np.array(values, np.uint8 if packed else float), np.array(counts), arrival_s
    )
    cut = data.draw(st.integers(0, len(counts)))
    parts = [sent.for_leaves(run) for run in (range(cut), range(cut, len(counts)))]
    decoded = [codec.decode(codec.encode(part, 0.5)) for part in parts]
    joined = Message.join([message for message, _ in decoded])
    assert (joined.topic, joined.data.tobytes()) == (topic, sent.data.tobytes())
    assert joined.counts.tolist() == counts
    assert decoded[1][1] == 0.5
    assert not timed or decoded[1][0].arrival_s.tolist() == list(range(cut, len(counts)))


def test_lost_pieces_cannot_be_read():
    arrival_s, counts = np.array([1.0, np.inf, 2.0]), np.array([1, 2, 1])
    values = Message("", np.arange(4.0), counts, arrival_s).without_lost_pieces()
    packed = Message("", np.arange(4, dtype=np.uint8), counts, arrival_s).without_lost_pieces()
    assert np.isnan(values.data).tolist() == [False, True, True, False]
    assert (packed.data.tolist(), packed.counts.tolist()) == ([0, 3], [1, 0, 1])
