"""The moves on the lattice that keep the linear rows."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.search.candidate import Candidate
from pyomo_fle.engine.space.region import Region

# A wide poll tries so many distances in each direction.
_DISTANCES = 3
_REMEMBERED = 100


class Moves:
    def __init__(self, region: Region, rng: np.random.Generator) -> None:
        self._region, self._lattice, self._rng = region, region.lattice, rng
        self._adjacent: dict[bytes, Table] = {}

    def adjacent(self, centre: Candidate) -> Table:
        """The adjacent values of each discrete variable, as rows of ranks.

        Where the linear rows forbid one, a second variable moves too, which swaps a category.
        Where no second variable can mend the rows, as few as possible move.
        """
        if not self._lattice:
            return np.empty((0, 0))
        if (key := centre.ranks.tobytes()) not in self._adjacent:
            if len(self._adjacent) == _REMEMBERED:
                del self._adjacent[next(iter(self._adjacent))]
            self._adjacent[key] = self._find_adjacent(centre.ranks, centre.x)
        return self._adjacent[key]

    def further_out(self, centre: Candidate) -> Table:
        """Multiples of those moves, evenly spread in their logarithms."""
        lattice, ranks, found = self._lattice, centre.ranks, list[Vector]()
        for move in self.adjacent(centre) - ranks:
            room = np.where(move > 0, lattice.upper - ranks, ranks - lattice.lower)
            longest = np.floor(np.minimum(room, lattice.spans) / np.abs(move))[move != 0].min()
            shares = (np.arange(_DISTANCES) + self._rng.uniform(0.5, 1.0)) / _DISTANCES
            multiples = np.unique(np.rint(longest**shares))
            found += [ranks + multiple * move for multiple in multiples[multiples > 1]]
        table = np.reshape(found, (-1, len(lattice)))
        return np.asarray(table[self._region.may_allow(table)])

    def toward(self, centre: Candidate, near: Vector) -> Vector:
        """An allowed point with the ranks of `near`, or as near to them as the moves lead."""
        region, path, wanted = self._region, [centre.ranks], self._lattice.ranks(near)
        if (x := region.point(wanted, near)) is not None:
            return x
        moves = self._rng.permutation(self.adjacent(centre) - centre.ranks)
        for _ in wanted:
            gap = wanted - path[-1]
            moves = moves[moves @ gap > 0]
            multiples = np.ceil(moves @ gap / (moves**2).sum(axis=1))
            ends = self._lattice.clip(path[-1] + multiples[:, None] * moves)
            distances = np.abs(wanted - ends).sum(axis=1)
            usable = np.flatnonzero(region.may_allow(ends) & (distances <= np.abs(gap).sum()))
            if not len(usable):
                break
            path.append(ends[usable[distances[usable].argmin()]])
        points = (region.point(ranks, near) for ranks in reversed(path))
        return next((x for x in points if x is not None), centre.x)

    def _find_adjacent(self, ranks: Vector, x: Vector) -> Table:
        region, count = self._region, len(ranks)
        places = np.repeat(np.arange(count), 2)
        singles = np.eye(count)[places] * np.tile([-1, 1], count)[:, None]
        inside = (self._lattice.clip(ranks + singles) == ranks + singles).all(axis=1)
        places, singles, found = places[inside], singles[inside], list[Vector]()
        stuck = []
        for place, single in zip(places, singles, strict=True):
            if region.allows(ranks + single, x):
                found.append(ranks + single)
                continue
            pairs = ranks + single + singles[region.share_a_row[place, places] & (places != place)]
            swaps = [pair for pair in pairs[region.may_allow(pairs)] if region.allows(pair, x)]
            found += swaps
            stuck += [] if swaps else [single]
        repairs: list[Vector] = []
        for single in stuck:
            # One repair serves every variable that it moves.
            if not any(np.array_equal(ranks + single, np.where(single, r, ranks)) for r in repairs):
                repair = region.repaired(ranks + single, single != 0, x)
                repairs += [] if repair is None else [repair]
        return np.unique(np.reshape(found + repairs, (-1, count)) + 0.0, axis=0)
