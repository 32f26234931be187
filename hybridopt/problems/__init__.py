"""Test functions and applications, by name. numba is imported only once a problem needs it."""

from hybridopt.problems.catalogue import get, names
from hybridopt.problems.roads.own_network import road_design
from hybridopt.problems.roads.tntp import read_tntp

__all__ = ["get", "names", "read_tntp", "road_design"]
