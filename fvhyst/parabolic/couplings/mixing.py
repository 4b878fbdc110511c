"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst.parabolic.communicator import Communicator


class Mixing:
    """Combines the last `depth + 1` images so that their combined change is least."""

    def __init__(self, comm: Communicator, depth: int) -> None:
        self._comm, self._depth = comm, depth
        self._images: list[Floats] = []
        self._changes: list[Floats] = []

    def next(self, image: Floats, change: Floats) -> Floats:
        """The next point, after one that had this image. `change` is over this rank's entries."""
        self._images = [*self._images[-self._depth :], image]
        self._changes = [*self._changes[-self._depth :], change]
        if len(self._images) < 2:
            return image
        rows = np.diff(self._changes, axis=0)
        products = rows @ np.vstack([rows, change]).T
        products = np.reshape(self._comm.sum(*products.ravel()), products.shape)
        scale = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-300))
        gram = products[:, :-1] * scale * scale[:, None]
        weights = scale * np.linalg.lstsq(gram, scale * products[:, -1], rcond=1e-10)[0]
        return image - weights @ np.diff(self._images, axis=0)
