"""Where the tasks of a comparison run: in this process, in local workers, or on a Dask cluster."""
