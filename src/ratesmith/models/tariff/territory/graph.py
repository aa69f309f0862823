"""Which places are neighbours, and regions of neighbouring places. No claim shapes either."""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components, dijkstra

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.models.tariff.territory import tuning
from ratesmith.models.tariff.territory.places import Places


@dataclass(frozen=True)
class Graph:
    """Nodes that each hold one place or more, and which nodes are neighbours."""

    node_of_place: Ints
    #: Symmetric, with a 1 for each pair of neighbours.
    adjacency: sparse.csr_array

    @classmethod
    def of(cls, places: Places) -> "Graph":
        """The user's neighbours, or else those of the Delaunay triangulation."""
        if places.neighbours is not None:
            return cls(np.arange(len(places)), _adjacency(places.neighbours, len(places)))
        assert places.coordinates is not None
        sites, nodes = np.unique(places.coordinates, axis=0, return_inverse=True)
        return cls(nodes.ravel(), _adjacency(_delaunay_pairs(_projected(sites)), len(sites)))

    def __len__(self) -> int:
        return self.adjacency.shape[0]

    def coarsened(self, exposure: Floats, counts: list[int]) -> list["Graph"]:
        """For each count, so many regions of similar size. `exposure` is that of each place.

        A region's size is its share of the exposure plus its share of the nodes, so that a city
        keeps its detail and the places without policies do not all become one region.
        """
        shares = np.bincount(self.node_of_place, exposure) / exposure.sum() + 1 / len(self)
        sizes = np.rint(1e3 * len(self) * shares).astype(int)  # whole, so that ties are exact
        merges = _merges(self.adjacency, sizes.tolist())
        pairs, graphs = np.column_stack(self.adjacency.nonzero()), []
        for count in counts:
            joined = _adjacency(merges[: max(len(self) - count, 0)], len(self))
            n_regions, region = connected_components(joined, directed=False)
            graphs.append(Graph(region[self.node_of_place], _adjacency(region[pairs], n_regions)))
        return graphs


def nearest_listed(places: Places, is_listed: Bools) -> Ints:
    """Each place if it is listed, or else the nearest that is; negative if none is in reach."""
    listed = np.flatnonzero(is_listed)
    if places.neighbours is not None:
        steps = Graph.of(places).adjacency
        nearest = dijkstra(steps, indices=listed, return_predecessors=True, min_only=True)[2]
    else:
        assert places.coordinates is not None
        points = _projected(places.coordinates)
        nearest = listed[spatial.KDTree(points[listed]).query(points)[1]]
    return np.where(is_listed, np.arange(len(places)), nearest)


def _adjacency(pairs: Ints, count: int) -> sparse.csr_array:
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    rows, columns = np.vstack([pairs, pairs[:, ::-1]]).astype(np.int32).T
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
    matrix.data[:] = 1
    return matrix


def _projected(coordinates: Floats) -> Floats:
    """The stereographic projection, which keeps circles and so the Delaunay triangulation."""
    latitude, longitude = np.radians(coordinates).T
    longitude = longitude - np.angle(np.exp(1j * longitude).sum())
    sin, cos = np.sin(latitude.mean()), np.cos(latitude.mean())
    forward = np.cos(latitude) * np.cos(longitude)
    plane = [np.cos(latitude) * np.sin(longitude), cos * np.sin(latitude) - sin * forward]
    return (plane / (1 + sin * np.sin(latitude) + cos * forward).clip(1e-6)).T


def _delaunay_pairs(points: Floats) -> Ints:
    count = len(points)
    if count < 3:
        return np.array([[0, count - 1]])
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    # Corners far outside let even points on one line be triangulated.
    corners = 10.0 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    triangles = spatial.Delaunay(np.vstack([points, corners])).simplices
    pairs = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    pairs = pairs[pairs.max(axis=1) < count]
    distances, nearest = spatial.KDTree(points).query(points, min(tuning.NEAREST + 1, count))
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[lengths <= tuning.LONGEST_EDGE * distances[:, -1][pairs].max(axis=1)]
    return np.vstack([pairs, nearest[:, :2]])  # Qhull leaves out a point that nearly repeats one


def _merges(adjacency: sparse.csr_array, sizes: list[int]) -> Ints:
    """Pairs of nodes, in the order in which their regions merge, until one is left.

    The smallest region joins the neighbour with the longest shared border for its size, which
    keeps regions compact. One without neighbours joins the next smallest.
    """
    lists = np.split(adjacency.indices, adjacency.indptr[1:-1])
    borders = {node: dict.fromkeys(own.tolist(), 1) for node, own in enumerate(lists)}
    queue, merges = sorted((size, node) for node, size in enumerate(sizes)), []

    def smallest() -> int:
        while True:
            size, node = heapq.heappop(queue)
            if node in borders and size == sizes[node]:
                return node

    while len(borders) > 1:
        own = borders.pop(node := smallest())
        host = max(own, key=lambda other: own[other] / sizes[other]) if own else smallest()
        for other, length in own.items():
            del borders[other][node]
            if other != host:
                borders[other][host] = borders[host][other] = borders[host].get(other, 0) + length
        sizes[host] += sizes[node]
        heapq.heappush(queue, (sizes[host], host))
        merges.append((node, host))
    return np.array(merges, dtype=np.intp).reshape(-1, 2)
