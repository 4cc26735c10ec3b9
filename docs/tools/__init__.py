"""Keeps the manual true: runs its examples, and writes its tables of settings and its picture."""
