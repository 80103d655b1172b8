"""Hand work to another process by path: arrays go to files, and only a small message travels."""

import io
import pickle
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa

from crowdgain.models.threads import threads_for

_SMALL = 4096  # bytes


def pack(value: Any, folder: Path) -> bytes:
    """Pickle `value`, as Dask does with any task, but with each array left behind as a file."""
    torch = sys.modules.get("torch")  # a worker that only reads files has more memory without it

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> tuple[bool, str] | None:
            is_tensor = torch is not None and type(part) is torch.Tensor and not part.requires_grad
            array = part.numpy() if is_tensor else part
            if type(array) is not np.ndarray or array.dtype.hasobject:
                return None
            if array.nbytes < _SMALL and not is_tensor:
                return None
            path = folder / f"{uuid.uuid4().hex}.npy"
            np.save(path, array)
            return is_tensor, str(path)

    message = io.BytesIO()
    Packer(message).dump(value)
    return message.getvalue()


def unpack(message: bytes) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, reference: tuple[bool, str]) -> Any:
            is_tensor, path = reference
            array = np.load(path, allow_pickle=False)
            if not is_tensor:
                return array
            import torch

            return torch.from_numpy(array)

    return Unpacker(io.BytesIO(message)).load()


def run_packed(
    function: Callable[[Any, Any], Any], shared: bytes, part: bytes, folder: Path
) -> bytes:
    with threads_for():
        return pack(function(unpack(shared), unpack(part)), folder)


@dataclass(frozen=True)
class PackedFile:
    path: Path


def pack_to_file(value: Any, folder: Path) -> PackedFile:
    """Dask's scheduler keeps a task's arguments for as long as it may have to run it again."""
    path = folder / uuid.uuid4().hex
    path.write_bytes(pack(value, folder))
    return PackedFile(path)


def run_on_blocks(*call: Any) -> Any:
    function, *arguments = (
        unpack(each.path.read_bytes()) if isinstance(each, PackedFile) else each for each in call
    )
    with threads_for():
        result = function(*arguments)
    pa.default_memory_pool().release_unused()  # Dask would count it against the worker's limit
    return result
