"""The steps before a model. Each module is one step, and has its name."""
