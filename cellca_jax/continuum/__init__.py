"""The division equation: how the sizes of cells change where space plays no part."""
