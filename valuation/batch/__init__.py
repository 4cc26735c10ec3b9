"""Values a census in parts: the passes over it, repeated ids, joint links, threads and Dask."""
