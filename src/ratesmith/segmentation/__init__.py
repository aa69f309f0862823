"""Pure array algorithms that cut values into groups."""

from ratesmith.segmentation.kmeans import KMeansPath, kmeans_path, optimal_kmeans

__all__ = ["KMeansPath", "kmeans_path", "optimal_kmeans"]
