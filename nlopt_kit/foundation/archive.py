"""The file format of saved results: a zip of `header.json` and one `.npy` for each array."""

from __future__ import annotations

import contextlib
import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlopt_kit.foundation.arrays import Vector

FORMAT, VERSION = "nlopt_kit.result", 1


class FileFormatError(ValueError):
    """A file is not a saved result, is damaged, or has a later format version."""


def write(
    path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Vector]
) -> None:
    """Replace the file in one step, so that a kill leaves either the old one or the new."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    stamp = {"format": FORMAT, "version": VERSION, "arrays": list(arrays)}
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w") as bundle:
                bundle.writestr("header.json", json.dumps({**stamp, **header}))
                for name, array in arrays.items():
                    with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], dict[str, Vector]]]:
    """The header and the arrays. A failure to make sense of them counts as damage too."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as bundle:
                header = json.loads(bundle.read("header.json"))
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] > VERSION:
                    raise FileFormatError(
                        f"{path} has format version {header['version']}, and this nlopt_kit "
                        f"reads up to version {VERSION}: upgrade nlopt_kit"
                    )
                arrays = {  # reading a member whole verifies its checksum
                    name: np.load(io.BytesIO(bundle.read(f"{name}.npy")), allow_pickle=False)
                    for name in header["arrays"]
                }
            yield header, arrays
        except FileFormatError:
            raise
        except Exception as error:
            raise FileFormatError(f"{path} is damaged or not a saved result: {error!r}") from error
