"""The groups of connections that fit in one circle (Engels 2020, section 6.2)."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from backtest import Floats

_SLACK_M = 1e-6


def centres_m(first_m: Floats, second_m: Floats, radius_m: float) -> Floats:
    """The centre of the circle through each two points that lies right of the way between them."""
    way = second_m - first_m
    squared = (way**2).sum(axis=1, keepdims=True)
    rightwards = way[:, ::-1] * [1, -1]
    return first_m + way / 2 + rightwards * np.sqrt((radius_m**2 / squared - 0.25).clip(0))


def circle_sets(points_m: Floats, radius_m: float, more_than: int = 0) -> list[tuple[int, ...]]:
    """The sets of `more_than` points that fit in one circle, less those inside another set."""
    points_m = points_m - points_m.mean(axis=0)  # Map coordinates would use up the precision.
    tree = KDTree(points_m)
    centres = np.vstack([points_m, _fullest_centres_m(points_m, tree, radius_m)])
    found = tree.query_ball_point(centres, radius_m + _SLACK_M, return_sorted=True)
    candidates = {tuple(members) for members in found if len(members) > more_than}
    kept: list[tuple[int, ...]] = []
    holding: dict[int, set[int]] = defaultdict(set)
    for members in sorted(candidates, key=lambda members: (-len(members), members)):
        if not set.intersection(*(holding[point] for point in members)):
            for point in members:
                holding[point].add(len(kept))
            kept.append(members)
    return sorted(kept)


def _fullest_centres_m(points_m: Floats, tree: KDTree, radius_m: float) -> Floats:
    """Turn a circle about each point, and stop where one has just entered and one leaves next."""
    pairs = tree.query_pairs(2 * radius_m + _SLACK_M / 2, output_type="ndarray")
    pairs = pairs[(points_m[pairs[:, 0]] != points_m[pairs[:, 1]]).any(axis=1)]
    if not len(pairs):
        return np.empty((0, 2))
    pivot, other = np.vstack([pairs, pairs[:, ::-1]]).T
    way = points_m[other] - points_m[pivot]
    bearing = np.arctan2(way[:, 1], way[:, 0])
    half_arc = np.arccos((np.hypot(*way.T) / (2 * radius_m)).clip(max=1)) + 1e-9
    angles = np.r_[bearing - half_arc, bearing + half_arc] % (2 * np.pi)
    events = np.lexsort((angles, np.tile(pivot, 2)))
    enters, about = events < len(pivot), pivot[events % len(pivot)]
    ends_the_turn = np.r_[about[1:] != about[:-1], True]
    stops = events[enters & (ends_the_turn | ~np.roll(enters, -1))]
    return centres_m(points_m[pivot[stops]], points_m[other[stops]], radius_m)
