"""The steps after a model. Each module is one step, and has its name."""
