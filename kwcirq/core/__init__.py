"""Gates, grids and programs, with the checks and limits that every layer shares."""
