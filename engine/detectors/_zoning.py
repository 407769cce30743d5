"""The distinct zones of a set of chains, laid end to end so that one pass gives every zone's sum."""

import numpy as np

from episcan.engine.kernels.records import Chains, Zoning


def lay_out(chains: Chains) -> Zoning:
    """Zones are told apart by the sum of a random 64-bit number for each area."""
    place = np.arange(chains.members.shape[1])
    inside = place < chains.length[:, None]
    area, fresh = chains.members[inside], np.broadcast_to(place == 0, inside.shape)[inside]
    whole = np.append(fresh[1:] | ~chains.joined[area[1:]], True)[: len(area)]

    marks = np.random.default_rng(0).integers(2**64, size=len(chains.joined), dtype=np.uint64)[area]
    running = np.cumsum(marks)
    identity = running - (running - marks)[fresh][np.cumsum(fresh) - 1]
    kept = np.zeros(len(area), dtype=bool)
    kept[np.flatnonzero(whole)[np.unique(identity[whole], return_index=True)[1]]] = True
    return Zoning(area, fresh, kept)
