import numpy as np
import pandas as pd
import pytest
from scipy import spatial
from scipy.sparse.csgraph import connected_components

from ratesmith.models.tariff.territory.graph import Graph, nearest_listed
from ratesmith.models.tariff.territory.places import Places


def places_at(latitude, longitude):
    return Places.of("postcode", pd.DataFrame({"latitude": latitude, "longitude": longitude}))


def by_place(graph):
    return graph.adjacency.toarray()[np.ix_(graph.node_of_place, graph.node_of_place)] > 0


@pytest.mark.parametrize("centre", [(50, 4), (-17, 180), (70, -150)])
def test_neighbours_are_those_of_the_triangulation_of_the_sphere(centre):
    latitude, longitude = (centre + np.random.default_rng(0).uniform(-2, 2, (200, 2))).T
    found = by_place(Graph.of(places_at(latitude, (longitude + 180) % 360 - 180)))
    up, around = np.radians([latitude, longitude])
    points = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    faces = spatial.ConvexHull(np.vstack([points, -points.mean(axis=0)])).simplices
    expected = np.zeros((201, 201), dtype=bool)
    expected[faces[:, :, None], faces[:, None, :]] = True
    expected = expected[:200, :200] & ~np.eye(200, dtype=bool)
    assert not (found & ~expected).any()
    assert found.sum() > 0.95 * expected.sum()


@pytest.mark.parametrize("count", [2, 3, 30])
def test_places_on_a_line_form_a_chain(count):
    found = by_place(Graph.of(places_at(50 + np.arange(count) / 10, 4.0)))
    assert (found == (np.abs(np.subtract.outer(range(count), range(count))) == 1)).all()


def test_a_sea_parts_two_islands_and_equal_coordinates_are_one_node():
    points = np.random.default_rng(0).random((60, 2)) + np.repeat([[40, 0], [40, 9]], 30, axis=0)
    points[1] = points[0]
    graph = Graph.of(places_at(*points.T))
    assert len(graph) == 59
    island = connected_components(graph.adjacency)[1][graph.node_of_place]
    assert island.tolist() == [island[0]] * 30 + [1 - island[0]] * 30


def test_regions_are_connected_nested_and_leave_a_city_alone():
    graph = Graph.of(places_at(*(50 + np.random.default_rng(0).random((2, 500)))))
    exposure = np.r_[100.0, np.ones(499)]
    coarse, fine, whole = graph.coarsened(exposure, [8, 64, 900])
    assert [len(coarse), len(fine), len(whole)] == [8, 64, 500]
    assert len(set(zip(coarse.node_of_place, fine.node_of_place, strict=True))) == 64
    region, members = fine.node_of_place, np.eye(64)[fine.node_of_place]
    assert connected_components(by_place(graph) & (region[:, None] == region))[0] == 64
    touching = (members.T @ by_place(graph) @ members > 0) & ~np.eye(64, dtype=bool)
    assert (fine.adjacency.toarray() == touching).all()
    assert np.count_nonzero(region == region[0]) == 1
    assert np.bincount(region).max() < 3 * 500 / 64


def test_the_nearest_listed_place_is_by_distance_or_by_steps():
    is_listed = np.array([True, False, False, True, False])
    places = places_at([50, 50.1, 50.2, 50.9, 52], 4.0)
    assert nearest_listed(places, is_listed).tolist() == [0, 0, 0, 3, 3]
    places = Places.of("postcode", {0: [1], 1: [2], 2: [3], 3: [], 4: []})
    assert nearest_listed(places, is_listed).clip(-1).tolist() == [0, 0, 3, 3, -1]
