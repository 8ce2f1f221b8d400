"""A link to a few leaves that only talk and listen."""

import numpy as np

from network.catalogue import WIRES
from network.message import Message
from network.settings import NetworkSettings
from nodes.cluster import Cluster
from nodes.link import Link


class Listeners:
    """Each leaf says its row of `says`, and they keep what they are told."""

    def __init__(self, count):
        self.says, self.told = np.zeros((count, 1)), []

    def receive(self, message):
        self.told.append(message)

    def reply(self, topic):
        return Message.of_rows(topic, self.says)


def linked(leaves=None, names="abc", compute=None, kind="per-value", **network):
    """The link, and the leaves at its other end."""
    cluster, leaves = Cluster(), leaves or Listeners(len(names))
    cluster.deploy(len(names), lambda run: leaves)
    wire = WIRES[kind](NetworkSettings(kind=kind, **network), list(names), seed=0)
    return Link(cluster, wire, compute), leaves


def outage(leaf, start_s=0.0, duration_s=1e9):
    return {"kind": "leaf-outage", "leaf": leaf, "start_s": start_s, "duration_s": duration_s}
