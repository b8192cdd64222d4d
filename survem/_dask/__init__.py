"""Fitting a Dask frame where its partitions are. Dask is imported only once one is given."""
