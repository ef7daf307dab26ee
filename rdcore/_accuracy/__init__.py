"""The search behind `solve(accuracy=...)`: runs that are refined until two of them agree."""
