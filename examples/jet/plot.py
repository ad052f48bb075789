"""Draws where the atoms of the jet came from, and how they got their energy.

Reads the three arrays that docs/tutorial.md exports, and writes jet.png.
"""

import matplotlib.pyplot as plt
import numpy as np

GREY, RED = "#c4c8cc", "#c8321e"

first, last, paths = (np.load(f"{name}.npy") for name in ("first", "last", "paths"))
# Tracked rows come in order of id, then epoch, and no atom is ever lost.
paths = paths.reshape(len(np.unique(paths["id"])), -1)

figure, axes = plt.subplot_mosaic("ac;bc", figsize=(9, 3.8), width_ratios=(5, 3), layout="tight")
for ax, atoms, jet in ((axes["a"], first, paths[:, 0]), (axes["b"], last, paths[:, -1])):
    ax.scatter(atoms["x"], atoms["y"], s=2, linewidths=0, color=GREY)
    ax.scatter(jet["x"], jet["y"], s=5, linewidths=0, color=RED)
    ax.set(xlim=(-5, last["x"].max() + 5), ylim=(-35, 35), ylabel="y", aspect="equal")
    ax.set_title(f"Step {jet['epoch'][0]}", loc="left")
axes["a"].tick_params(labelbottom=False)
axes["b"].set_xlabel("x")

energy = axes["c"]
energy.plot(paths["epoch"].T, paths["c_ke"].T, color=RED, linewidth=0.5, alpha=0.25)
energy.axhline(first["c_ke"][first["vx"] > 5].mean(), color="black", linestyle="--", linewidth=1, label="the plate at the start")
energy.set(xlabel="step", ylabel="kinetic energy")
energy.set_title(f"The {len(paths)} atoms of the jet", loc="left")
energy.legend(loc="lower right", frameon=False)

figure.savefig("jet.png", dpi=100)
print(f"jet.png: {paths.shape[0]} atoms through {paths.shape[1]} steps")
