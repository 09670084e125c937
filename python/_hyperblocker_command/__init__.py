"""The `hyperblocker` command.

It is outside the package because importing that also imports PyArrow, which takes longer than most jobs.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec


def main() -> int:
    package = find_spec("hyperblocker")
    spec = package and PathFinder.find_spec("hyperblocker._native", package.submodule_search_locations)
    if not spec or not spec.loader:
        sys.exit("error: the package hyperblocker is damaged; install it again")
    native = sys.modules.get(spec.name)
    if native is None:
        native = module_from_spec(spec)
        spec.loader.exec_module(native)
    return int(native.command(["hyperblocker", *sys.argv[1:]]))
