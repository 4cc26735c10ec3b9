__version__ = "0.3.0"

# Rises with each release that corrects a figure, so that `compare` knows to value a stored run again.
SUM_VERSION = 3
