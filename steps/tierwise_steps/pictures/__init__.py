"""Pictures: their settings, their decoding, and their way into a model's input and back."""
