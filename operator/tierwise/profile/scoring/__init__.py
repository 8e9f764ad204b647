"""The measures of accuracy, which turn a model's answers and their labels into one number from 0 to 1."""
