"""Which leaves live on which rank."""

import logging
from itertools import pairwise

logger = logging.getLogger("dmpc.activity")


def place_leaves(leaves: int, ranks: int) -> list[range]:
    """An even run of leaves for each rank. The hub's rank, 0, gets the smallest share."""
    if ranks > leaves:
        logger.warning(
            "there are more ranks (%d) than leaves (%d): the hub and each leaf get a rank of "
            "their own, and %d stay idle",
            ranks,
            leaves,
            ranks - leaves - 1,
        )
        edges = [0, *(min(rank, leaves) for rank in range(ranks))]
    else:
        edges = [rank * leaves // ranks for rank in range(ranks + 1)]
    return [range(first, last) for first, last in pairwise(edges)]
