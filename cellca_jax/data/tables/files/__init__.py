"""From bytes, workbooks and DataFrames to a grid of texts with its header found."""
