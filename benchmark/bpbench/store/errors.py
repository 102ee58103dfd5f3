"""The ways in which a whole store fails. One damaged run is a plain `InputError`."""

from bpbench.errors import InputError


class StoreError(InputError):
    """MLflow cannot be used until someone repairs something."""


class StoreDown(StoreError):
    """MLflow's server or database does not answer, and may come back by itself."""
