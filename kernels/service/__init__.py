"""One member's career, and what it is worth. docs/reference/mathematics/ states each formula that is here.

Every function takes numbers and returns numbers, so it can be called on plain floats. `kernels.vector`
records the same functions to make them fast. That is why they test a member's values with `where` and
`when`, and loop over years with `each`. A plain `if` or `for` is only for what the plan decides.
"""
