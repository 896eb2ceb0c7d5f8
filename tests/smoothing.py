"""The density that cells should sense, by SciPy's Gaussian filter."""

from scipy import ndimage


def density_by_scipy(counts, is_open, lattice, reach, a_max=990):
    """In cells/mm²: the smoothed counts over the smoothed open area."""
    sd = reach / a_max**0.5
    modes = ["wrap" if axis.edge == "periodic" else "constant" for axis in lattice.axes[::-1]]

    def smoothed(values, beyond):
        return ndimage.gaussian_filter(values, sd, mode=modes, cval=beyond, radius=int(3 * sd))

    return smoothed(counts, 0) / smoothed(is_open * 1.0, lattice.is_plane) * 1e6 / a_max
