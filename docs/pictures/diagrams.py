"""Draw the two diagrams of the theory pages into out/: python docs/pictures/diagrams.py"""

import numpy as np
from matplotlib.colors import ListedColormap
from scipy.spatial import Delaunay

import fvhyst as fh
from fvhyst import plotting

BOX, SHADED = [(0, 1), (0, 1)], ListedColormap(["white", "lightblue"])


def loop():
    plotting.set_units(temperature="C")
    wax = fh.Material(
        heat_capacity=2e6, conductivity=0.2, latent_heat=2e8, melting=(34, 37), freezing=(30, 33)
    )
    figure, axes = plotting.figure(1, 2)
    for field, ax in zip(("phase", "enthalpy"), axes, strict=True):
        wax.plot(ax=ax, field=field, path=[29, 36, 31, 35.5])
    plotting.save(figure, "out/loop.png")


def control_volumes():
    plotting.set_units(None)
    nodes = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    inner = (nodes > 0) & (nodes < 1)
    nodes += inner * np.random.default_rng(3).uniform(-0.07, 0.07, nodes.shape)
    meshes = {
        "cell-centred: the cells of a grid": fh.voronoi(fh.cartesian((5, 5), BOX).centers, BOX),
        "vertex-centred: around the nodes of triangles": fh.voronoi(nodes.clip(1e-3, 0.999), BOX),
    }
    figure, axes = plotting.figure(1, 2)
    for (title, mesh), ax in zip(meshes.items(), axes, strict=True):
        middle = fh.State(mesh, 0, {"middle": 1.0 * (np.arange(mesh.size) == 12)})
        middle.plot(ax=ax, colorbar=False, cmap=SHADED, edgecolors="C0", linewidths=1.5)
        ax.plot(*mesh.centers.T, "ko", markersize=4, clip_on=False)
        ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])
    axes[1].triplot(*nodes.T, Delaunay(nodes).simplices, color="grey", linewidth=0.6)
    figure.supxlabel("blue: control volumes; dots: unknowns; grey: elements", fontsize="medium")
    plotting.save(figure, "out/control_volumes.png")


if __name__ == "__main__":
    loop()
    control_volumes()
