"""Members in, values out: the engine, the cost methods and the cash flows."""
