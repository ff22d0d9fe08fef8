"""Studies: grids of runs and trainings, on local cores or a Dask cluster."""
