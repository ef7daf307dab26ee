"""Models without a grid: ordinary equations with impulses, and maps."""
