"""mpi4py installs where there is no MPI library. Importing it then fails, as does mpi-sppy."""

from pyomo_sd.errors import UnsupportedError


def explain_missing_mpi(error: Exception) -> None:
    """Raise an error that gives the remedy, if that is what went wrong."""
    if isinstance(error, RuntimeError) and str(error).startswith("cannot load MPI library"):
        raise UnsupportedError(
            "mpi4py is installed but finds no MPI library, so neither it nor mpi-sppy can load. "
            "Load your cluster's MPI, or run `pip install mpich`, or uninstall mpi4py."
        ) from error
