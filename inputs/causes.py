"""The causes of leaving service, in the order in which the kernels number them."""

CAUSES = ("death", "withdrawal", "disability", "retirement")
