"""The settings, resolved once into the plain numbers that the kernels take."""
