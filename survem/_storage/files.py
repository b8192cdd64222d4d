"""The saved format: a pickle whose only content is ``survem.load`` of one checked payload.

The payload is a header, with the format's version and a SHA-256 checksum, and then the state as
Python's built-in types. It names no private class, so the source can change while old files still
open. Any pickler writes this same payload, because ``__reduce__`` returns it.
"""

import hashlib
import os
import pickle
import shutil
import struct
import uuid
from pathlib import Path
from typing import Any

from survem._errors import DataError, quietly
from survem._inference.fit import Fit
from survem._likelihood.model_frame import ModelFrame
from survem._storage import definitions
from survem._storage.definitions import Definitions
from survem._storage.plain import decode, encode
from survem._storage.state import from_state, migrated, state_of

#: Raise this with any change to the state, and migrate the older states in ``migrated``.
FORMAT_VERSION = 4

_MAGIC = b"survem\x00\x01"
_HEADER = struct.Struct("<8sI32s")
_PROTOCOL = 4
_DAMAGED = "is damaged, or is not a file of survem results"


def reduce(saved: ModelFrame | Fit) -> tuple[Any, ...]:
    """Return what ``__reduce__`` does for a model or for results.

    What a script defines goes beside the payload, for the pickler to send as it can.
    """
    carried: Definitions = {}
    payload = _payload(saved, carried)
    return load, ((payload, carried) if carried else payload,)


def _payload(saved: ModelFrame | Fit, carried: Definitions | None) -> bytes:
    with definitions.carrying(carried):
        state = encode(state_of(saved))
        if carried is None and not _is_plain(state["model"]["options"].get("origin_delay")):
            raise DataError(
                "This origin_delay cannot be saved, because a file holds a distribution by its "
                "name and its parameters. Use a named distribution of scipy.stats, an "
                "rv_histogram, an rv_discrete(values=...), or a fit's get_distribution()."
            )
        try:
            body = definitions.dumps(state, _PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise DataError(
                f"The formula uses something that cannot be saved ({error}). Define its functions "
                "at the top of a module, or compute the column beforehand."
            ) from error
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, hashlib.sha256(body).digest()) + body


def _is_plain(encoded: Any) -> bool:
    return encoded is None or isinstance(encoded, float | str | dict)


class _File:
    """Pickles as the one call of a saved file, in which every definition is a name."""

    def __init__(self, saved: ModelFrame | Fit) -> None:
        self._saved = saved

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (_payload(self._saved, None),)


def save(fit: Fit, target: Any) -> None:
    """Save a fit to a path or a binary file."""
    write_whole(pickle.dumps(_File(fit), _PROTOCOL), target)


def write_whole(content: bytes, target: Any) -> None:
    """Write beside the target and then rename, so that no reader sees half a file."""
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).resolve()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@quietly
def load(path: Any) -> Any:
    """Load results that ``save`` or ``pickle`` wrote.

    .. warning:: Loading runs code, as any pickle does. Load only files that you trust.

    Parameters
    ----------
    path : path, binary file or bytes
        Where to read.

    Returns
    -------
    LifetimeResults
        The results, as they were saved.

    Raises
    ------
    DataError
        If the file is damaged, or was written by a newer version of survem.

    Examples
    --------
    >>> import io
    >>> file = io.BytesIO()
    >>> survem.Exponential([2, 4, 9]).fit().save(file)
    >>> survem.load(file.getvalue()).params.round(2).to_dict()
    {'scale': 5.0}
    """
    if isinstance(path, tuple):
        return _open(*path)
    if isinstance(path, bytes):
        name, content = "The content", path
    elif hasattr(path, "read"):
        name, content = "The file", path.read()
    else:
        name, content = repr(os.fspath(path)), Path(path).read_bytes()
    if content.startswith(_MAGIC):
        return _open(content)
    if b"survem" not in content[:64]:
        raise DataError(f"{name} {_DAMAGED}.")
    try:
        loaded = pickle.loads(content)
    except DataError:
        raise
    except Exception as error:
        if isinstance(error, AttributeError) and "__main__" in str(error):
            raise _not_defined(error) from error
        raise DataError(f"{name} {_DAMAGED}.") from error
    if not hasattr(loaded, "params") and not hasattr(loaded, "fit"):
        raise DataError(f"{name} {_DAMAGED}.")
    return loaded


load.__module__ = "survem"


def _not_defined(error: Exception) -> DataError:
    return DataError(
        f"The saved results use something that is not defined here ({error}). Define or import "
        "it first."
    )


def _open(payload: bytes, carried: Definitions | None = None) -> Any:
    _, version, digest = _HEADER.unpack(payload[: _HEADER.size].ljust(_HEADER.size))
    body = payload[_HEADER.size :]
    if hashlib.sha256(body).digest() != digest or version < 1:
        raise DataError(f"The file {_DAMAGED}: its checksum is wrong.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"The file is in format version {version}, from a newer survem. This version of "
            f"survem reads up to version {FORMAT_VERSION}: upgrade survem."
        )
    with definitions.carrying(carried):
        try:
            state = definitions.loads(body)
        except (AttributeError, ImportError) as error:
            raise _not_defined(error) from error
        return from_state(migrated(decode(state), version))
