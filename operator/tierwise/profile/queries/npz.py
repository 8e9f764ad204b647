"""Reading NumPy's .npz files, without running the code that a pickled array can carry."""

import pickle
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from tierwise.errors import InputError
from tierwise.profile.queries.query import Tensor, Tensors

# What NumPy's own pickles of arrays refer to. NumPy 1 and 2 keep the first two in different modules.
_ARRAY_PARTS = {"_reconstruct": np.empty(0).__reduce__()[0], "scalar": np.int8().__reduce__()[0]}
_ARRAY_PARTS |= {"ndarray": np.ndarray, "dtype": np.dtype}


class _ArrayUnpickler(pickle.Unpickler):
    """Arrays of objects, which is how pandas holds text, are pickled. This builds only arrays and plain values."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _ARRAY_PARTS:
            return _ARRAY_PARTS[name]
        raise pickle.UnpicklingError(f"it holds objects of {module}.{name}; save numbers, text or bytes")


def read_npz(path: Path) -> Tensors:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        arrays[member.removesuffix(".npy")] = _array(file, f"{path}: array {member[:-4]!r}")
    except (zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is not a whole .npz file; give a folder or a table, or use numpy.savez") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not arrays:
        raise InputError(f"{path} holds no arrays; if it is an archive of pictures, unpack it and give the folder")
    return arrays


def _array(file: IO[bytes], title: str) -> Tensor:
    try:
        major, _ = np.lib.format.read_magic(file)
        read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        if read_header(file)[2].hasobject:
            return np.asarray(_ArrayUnpickler(file).load())
        file.seek(0)
        return np.lib.format.read_array(file)
    except (pickle.UnpicklingError, ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(f"{title} cannot be read: {error}") from None
