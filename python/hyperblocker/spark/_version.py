"""Which versions of Spark the package works with."""

import re

from ..errors import RunError

OLDEST = (3, 5)


def check(version: str, what: str) -> None:
    """A version that does not begin with numbers, as a vendor's may not, is given a try."""
    numbers = re.match(r"(\d+)\.(\d+)", version)
    if numbers and tuple(map(int, numbers.groups())) < OLDEST:
        raise RunError(
            f"{what} has version {version}, and hyperblocker.spark needs {OLDEST[0]}.{OLDEST[1]} or later; "
            "upgrade it, or run the job on one machine with hyperblocker.block"
        )


def check_client() -> None:
    try:
        from pyspark.version import __version__
    except ModuleNotFoundError as error:
        raise ImportError("hyperblocker.spark needs pyspark; pip install 'hyperblocker[spark]'") from error
    check(__version__, "pyspark")
