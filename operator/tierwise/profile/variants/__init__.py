"""Cheaper variants of a library's models: making them, measuring them, and keeping those worth having."""
