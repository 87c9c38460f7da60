"""Templates, their runs, and the result that each run leaves."""
