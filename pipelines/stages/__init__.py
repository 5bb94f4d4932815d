"""The work of each stage, as pure functions of stored results and small values. No Dask here."""
