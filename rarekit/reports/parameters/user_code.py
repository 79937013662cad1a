"""Loading the object that a ``FILE.py:NAME`` parameter names."""

import sys
import traceback
import types
from pathlib import Path
from typing import Any

import cloudpickle

from rarekit.text import did_you_mean


def load_object(reference: str) -> Any:
    """Run ``FILE.py`` and return its ``NAME``. The file may import modules beside it.

    The source is compiled afresh: Python's bytecode cache misses an edit that keeps the file's
    size and is made within the same second.

    Parameters
    ----------
    reference : str
        ``FILE.py:NAME``, as a parameter of type `Code` holds it.

    Examples
    --------
    >>> import rarekit as rk
    >>> annual_claims = rk.reports.load_object(f"{rk.sample_path('insurer.py')}:annual_claims")
    >>> annual_claims(correlation=0.5).dim
    4
    """
    file, _, name = reference.rpartition(":")
    path = Path(file).resolve()
    module = types.ModuleType(f"_rarekit_user_{path.stem}".replace(".", "_"))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))  # last, so that a file such as numbers.py hides nothing
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except SyntaxError as error:
        raise ValueError(f"{error.filename}, line {error.lineno}: {error.msg}.") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        where = f"{path}{lines[-1] if lines else ''}"
        if isinstance(error, SystemExit):
            hint = 'Put that under `if __name__ == "__main__":`.'
            raise ValueError(f"{where}: the file calls sys.exit when loaded. {hint}") from error
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = caching
    if name not in vars(module):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise ValueError(f"{path} defines no {name!r}.{did_you_mean(name, public)}")
    cloudpickle.register_pickle_by_value(module)  # remote workers cannot import it
    return vars(module)[name]
