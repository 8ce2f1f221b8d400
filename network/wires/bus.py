"""BACnet networks, frame by frame. Trunks work at the same time, each as a SimPy process."""

from functools import cache
from typing import ClassVar, NamedTuple, cast

import numpy as np

from network.bacnet.apdu import Services, Transaction
from network.bacnet.client import Client
from network.bacnet.media import Arcnet, Medium, Mstp, SwitchedIp
from network.bacnet.trunk import Conversation, Trunk
from network.errors import NetworkSetupError
from network.message import Floats
from network.wires.base import Delivery, Exchange, Pattern, Wire


class Profile(NamedTuple):
    response_s: float
    other_traffic: float
    max_apdu_bytes: int


# `nominal` is made up. The others are fitted, so that `pdas` on `office` over `arcnet` meets
# the two ends of the range that Koehler reports from the field.
PROFILES = {
    "nominal": Profile(0.02, 0.0, 1476),
    "field-fast": Profile(0.38, 0.3, 480),
    "field-slow": Profile(1.85, 0.5, 128),
}


class BusWire(Wire):
    MEDIUM: ClassVar[type[Medium]]

    @property
    def leaves_per_trunk(self) -> int:
        return self.MEDIUM.most_leaves(self.settings)

    @property
    def max_apdu_bytes(self) -> int:
        return self._services.max_apdu_bytes

    def _build(self) -> None:
        settings, most_apdu = self.settings, self.MEDIUM.MOST_APDU_BYTES
        if (settings.max_apdu_bytes or 0) > most_apdu:
            raise NetworkSetupError(
                f"network.max_apdu_bytes: {settings.kind} carries at most {most_apdu}, "
                f"not {settings.max_apdu_bytes}"
            )
        given = settings.model_dump(include=set(Profile._fields), exclude_none=True)
        response_s, self._other_traffic, apdu = PROFILES[settings.profile]._replace(**given)
        self._services = Services(settings.encoding, min(apdu, most_apdu), settings.segmentation)
        self._cached_transactions = cache(self._services.transactions)
        self._concurrent = settings.concurrent_requests or self.MEDIUM.CONCURRENT_REQUESTS
        self._clients = []
        for index, leaves in enumerate(self.trunks):
            seed = f"{self.seed} {index}"
            medium = self.MEDIUM(settings, len(leaves) + 1, self._other_traffic, seed)
            self._clients.append(
                Client(Trunk(self, index, medium, self._other_traffic), response_s)
            )

    def utilisation(self, elapsed_s: float) -> float:
        ours = max(client.trunk.busy_s for client in self._clients) / elapsed_s if elapsed_s else 0
        return min(ours + self._other_traffic, 1.0)

    def allowance_s(self, exchange: Exchange) -> float:
        settings, longest_s = self.settings, 0.0
        for client in self._clients:
            jobs = self._jobs(exchange, client)
            if self._is_unconfirmed(exchange):
                jobs = jobs[:1]
            transactions = [transaction for _, parts in jobs for transaction in parts]
            seconds = sum(map(cache(client.nominal_s), transactions)) / (1 - self._other_traffic)
            if not self.MEDIUM.SHARED:
                seconds /= max(min(self._concurrent, len(jobs)) / 2, 1)
            timeouts = self.faults.any + 4 * settings.loss * len(transactions)
            longest_s = max(longest_s, seconds + timeouts * settings.timeout_s)
        return longest_s

    def _carry(self, exchange: Exchange, until_s: float) -> Delivery:
        arrival_s = np.full(self.leaves, np.inf)
        bytes_before = sum(client.trunk.wire_bytes for client in self._clients)
        processes = [
            self.env.process(client.trunk.run(self._talk(exchange, client, arrival_s), until_s))
            for client in self._clients
        ]
        self.env.run()
        finished_s = max(cast(float, process.value) for process in processes)
        self.wait_until(min(finished_s, until_s))
        arrival_s[arrival_s > until_s] = np.inf
        wire_bytes = sum(client.trunk.wire_bytes for client in self._clients) - bytes_before
        return Delivery.of(exchange, arrival_s, wire_bytes, cut_off=finished_s > until_s)

    def _talk(self, exchange: Exchange, client: Client, arrival_s: Floats) -> list[Conversation]:
        jobs = self._jobs(exchange, client)
        if jobs and self._is_unconfirmed(exchange):
            apdus = self._services.broadcasts(int(exchange.payload_bytes[0]), exchange.packed)
            return [client.broadcast(apdus, [leaf for leaf, _ in jobs], arrival_s)]
        queue, write = iter(jobs), exchange.pattern is not Pattern.GATHER
        return [client.serve(queue, write, arrival_s) for _ in jobs[: self._concurrent]]

    def _jobs(
        self, exchange: Exchange, client: Client
    ) -> list[tuple[int, tuple[Transaction, ...]]]:
        leaves, write = client.trunk.leaves, exchange.pattern is not Pattern.GATHER
        addressed = leaves.start + np.flatnonzero(exchange.addressed[leaves.start : leaves.stop])
        sizes = exchange.payload_bytes[addressed].tolist()
        return [
            (leaf, self._cached_transactions(size, exchange.packed, write, exchange.command))
            for leaf, size in zip(addressed.tolist(), sizes, strict=True)
        ]

    def _is_unconfirmed(self, exchange: Exchange) -> bool:
        return exchange.pattern is Pattern.BROADCAST and self.settings.broadcast


class ArcnetWire(BusWire):
    """BACnet over ARCNET: token passing, at 156.25 kbit/s unless set."""

    MEDIUM = Arcnet


class MstpWire(BusWire):
    """BACnet MS/TP: token passing on RS-485, with polling and postponed replies."""

    MEDIUM = Mstp


class BacnetIpWire(BusWire):
    """BACnet/IP on a switched network, with latency and jitter."""

    MEDIUM = SwitchedIp
