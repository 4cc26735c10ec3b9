"""What the kernels are given: the tables, the plan's terms and the members, with the codes that they use."""
