"""Values the members: the engine, the cost methods and the cash flows."""
