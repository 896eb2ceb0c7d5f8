"""Motion and the cell cycle from tracks, by the closed forms for cells that meet no others."""
