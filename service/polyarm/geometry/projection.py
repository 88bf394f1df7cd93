"""The shadow of a polytope on a plane."""

import numpy as np

from polyarm.geometry.program import Program
from polyarm.numeric import Floats

_MOST_CORNERS = 64


def project(program: Program, axes: Floats) -> Floats:
    """The corners of {axes·θ}, anticlockwise. Exact unless there are too many.

    Each edge found so far is pushed outward along its normal until none moves.
    """

    def corner(direction: Floats) -> Floats:
        return np.asarray(axes @ program.maximize(direction @ axes)[1])

    corners = [corner(np.array(axis)) for axis in [(1.0, 0), (0, 1.0), (-1.0, 0), (0, -1.0)]]
    extent = np.ptp(corners, axis=0)
    grew = True
    while grew and len(corners) < _MOST_CORNERS:
        grown = []
        for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
            grown.append(start)
            normal = np.array([end[1] - start[1], start[0] - end[0]])
            if normal.any():
                found = corner(normal)
                if normal @ (found - start) > 1e-7 * (np.abs(normal) @ extent):
                    grown.append(found)
        grew, corners = len(grown) > len(corners), grown
    points = np.array(corners)
    distinct = (np.abs(points - np.roll(points, 1, axis=0)) > 1e-9 * extent).any(axis=1)
    points = points[distinct] if distinct.any() else points[:1]
    before, after = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
    turns = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0] > 1e-9 * extent.prod()
    return points[turns] if turns.sum() >= 3 else points
