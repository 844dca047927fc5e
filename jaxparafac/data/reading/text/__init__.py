"""Text files and worksheets as rows of text cells, and the numbers that the cells spell."""
