"""Make the sample of format 3 that stores its terms: python -m tests.saved.make_format_3_ages

Run it again only if that format changes before it is released. The counts are simulated.
"""

from pathlib import Path

import numpy as np

import mmodels_pymc as mm
from validation.small_maps import wider_study

if __name__ == "__main__":
    stem = Path(__file__).with_name("format_3_ages")
    model = mm.Model(covariates="x", terms=[mm.Interaction("IV", between=("area", "age"))])
    data = wider_study(n_periods=3, n_ages=3, grid=(2, 2))
    fit = model.fit(data, seed=1, chains=2, draws=25, progress=False)
    fit.save(f"{stem}.nc")
    fit.summary().to_csv(f"{stem}_summary.csv", index=False)
    left_out = "posterior/log_risk", "log_likelihood/observed"
    np.savez_compressed(f"{stem}_derived.npz", **{x: fit.tree[x].to_numpy() for x in left_out})
