"""What comes before and after a model: the steps, their settings, and the kinds of task that are made of them.

The operator takes its schema and each task's signature from here, and the model server runs the steps. Importing a
step loads only NumPy. Any other library is loaded when a server starts on a model that needs it.
"""
