"""Figures 6 and 8 of Amadori et al.: the reflected shock with its bounds, and the bound K.

Figure 8 of the paper also has the older bound H, whose formula is in another paper.
"""

import numpy as np

from fvhyst import plotting
from fvhyst.hyperbolic import two_phase


def main(shock=3.0, points=400):
    figure, (sixth, eighth) = plotting.figure(1, 2)
    rarefaction = np.linspace(0, 2.5 * shock, points)
    reflected = np.array([-two_phase.reflected_strength(-shock, x) for x in rarefaction])
    c = two_phase.damping(shock)
    bound = c * np.minimum(rarefaction, shock)
    lines = {"reflected shock": reflected, "bound (5.15)": bound}
    plotting.curves(rarefaction, lines, xlabel="rarefaction", ylabel="strength", ax=sixth)
    # From here on the rarefaction cancels the shock, and the reflection grows no more.
    cancelling = shock + reflected[-1]
    sixth.axvline(cancelling, color="grey", linestyle=":")
    sixth.set_title(f"A rarefaction meets a shock of strength {shock:g}")

    r = np.linspace(0.05, 2, points)
    lines = {"K": two_phase.variation_bound(r), "K(2)": two_phase.variation_bound(2)}
    plotting.curves(r, lines, xlabel="|delta2|", ylabel="total variation", ax=eighth)
    eighth.set(title="The bound of condition (2.3)", ylim=(0, None))

    numbers = {
        "cancelling rarefaction": cancelling,
        "largest reflection": reflected[-1],
        "its bound": c * shock,
        "K(2)": lines["K(2)"],
    }
    for name, value in numbers.items():
        print(f"{name}: {value:.8f}")
    print("Wrote", plotting.save(figure, "out/two_phase_bounds.png"))
    return numbers


if __name__ == "__main__":
    main()
