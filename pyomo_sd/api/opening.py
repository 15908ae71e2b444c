"""Opening whatever was saved: a result, or a policy."""

import os
from pathlib import Path
from typing import Any

from pyomo_sd.methods.sddp.policy.policy import read_policy
from pyomo_sd.results import reading
from pyomo_sd.storage.archive import is_archive


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result or a policy that `save` wrote, or what `--json` printed. No code is run."""
    return read_policy(Path(path)) if is_archive(Path(path)) else reading.load(path)
