"""The agglomerative stratification of Zimmer, Kim and Nusser."""

from stratify.methods.hierarchical.method import hierarchical, hierarchical_cuts

__all__ = ["hierarchical", "hierarchical_cuts"]
