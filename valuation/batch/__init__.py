"""A census in parts: passes, repeated ids, joint links, threads and Dask."""
