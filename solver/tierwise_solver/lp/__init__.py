"""Linear programs and their solutions. The rows and columns have the names that docs/program.md gives them."""
