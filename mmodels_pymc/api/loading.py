"""Open a saved fit."""

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.fit import FilePath, Fit
from mmodels_pymc.api.folder import recall_cautions
from mmodels_pymc.api.model import Model
from mmodels_pymc.docstrings import documented
from mmodels_pymc.store import fit_file


@documented
def load(path: FilePath) -> Fit[Model]:
    """Read a fit that was saved by this or any earlier version.

    Parameters
    ----------
    path : path
        The file that `Fit.save` wrote, or a folder of results.

    Returns
    -------
    Fit
        With its draws, its data and its model, so that it gives every table and figure.

    Raises
    ------
    InputError
        If the file is damaged, foreign, or from a newer version. No code in it is ever run.

    Examples
    --------
    {fit}
    >>> fit.save("fit.nc")
    >>> mm.load("fit.nc").model == fit.model
    True
    """
    file = fit_file.located(path)
    fit = fit_file.load(Fit, Model, Data, file)
    if file.name == "fit.nc":
        recall_cautions(fit, file.parent)
    return fit
