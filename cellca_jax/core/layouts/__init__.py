"""How cells are stored. A layout shows, moves, adds and removes them, as the processes say."""
