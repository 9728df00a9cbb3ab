"""Finding cyipopt."""

from typing import Any

from pyomo_fle.core.extras import import_extra

_SYSTEM_PACKAGES = (
    "It builds against Ipopt, which on Debian and Ubuntu comes with: apt-get install "
    "build-essential pkg-config coinor-libipopt-dev libblas-dev liblapack-dev. "
)


def cyipopt() -> Any:
    return import_extra("cyipopt", "ipopt", _SYSTEM_PACKAGES)


def is_installed() -> bool:
    try:
        cyipopt()
    except ImportError:
        return False
    return True


def version() -> str:
    return ".".join(map(str, cyipopt().IPOPT_VERSION))
