"""The errors daskfwi raises on purpose. Each message names the cause and the remedy."""


class DaskfwiError(Exception):
    """Base class. The command line prints these without a traceback."""


class InputError(DaskfwiError, ValueError):
    """A setting, array or file that cannot be used as given."""


class StoreError(DaskfwiError):
    """A store that is damaged, locked, unwritable or of an unknown format version."""


class ClusterError(DaskfwiError):
    """A scheduler or worker that cannot be reached or cannot do the work."""


class DivergenceError(DaskfwiError):
    """An inversion that turned non-finite. Its last good state is kept."""
