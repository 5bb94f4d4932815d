"""Running steps: their keys and stored results, the Dask graph, clusters and the run folder."""
