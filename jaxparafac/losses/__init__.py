"""What a misfit costs, cell by cell."""
