"""Pure array algorithms that cut values into groups."""

from ratesmith.segmentation.kmeans import KMeansPath, kmeans_path, optimal_kmeans
from ratesmith.segmentation.tree import pruned_tree

__all__ = ["KMeansPath", "kmeans_path", "optimal_kmeans", "pruned_tree"]
