"""Writes a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError, RunError


class Destination:
    """A path that is checked before the job starts, so that no work is lost to a slip in it."""

    def __init__(self, path: str | os.PathLike[str], inputs: Iterable[object] = ()) -> None:
        self.path = Path(path)
        # A device or a pipe is written in place, and a link is followed, so that neither is replaced.
        self._is_device = self.path.exists() and not (self.path.is_file() or self.path.is_dir())
        if self._is_device:
            return
        if self.path.is_symlink():
            self.path = self.path.resolve()
        if not self.path.parent.is_dir():
            raise InputError(f"{path}: cannot write, since its folder does not exist; check the path")
        if self.path.is_dir():
            raise InputError(f"{path}: cannot write, since it is a folder; name a file in it")
        files = [file for file in inputs if isinstance(file, str | os.PathLike) and os.path.exists(file)]
        if self.path.exists() and any(map(self.path.samefile, files)):
            raise InputError(f"{path}: cannot write, since the job reads this file; choose another name")
        with self._folder():
            pass

    def _folder(self) -> "tempfile.TemporaryDirectory[str]":
        try:
            return tempfile.TemporaryDirectory(prefix=".hyperblocker-", dir=self.path.parent)
        except OSError as error:
            raise InputError(f"{self.path}: cannot write ({error.strerror}); choose another folder") from None

    def _claim_beside(self) -> Path:
        """Makes an empty file with the first free name of `out.new.csv`, `out.new2.csv` and so on."""
        number = 1
        while True:
            beside = self.path.with_name(
                f"{self.path.stem}.new{number if number > 1 else ''}{self.path.suffix}"
            )
            try:
                beside.touch(exist_ok=False)
            except FileExistsError:
                number += 1
            else:
                return beside

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A file to write, which then replaces the destination. After an error, an earlier file stays."""
        if self._is_device:
            yield self.path
            return
        with self._folder() as folder:
            staged = Path(folder, "partial")
            yield staged
            try:
                staged.replace(self.path)
            except OSError as error:
                kept = self._claim_beside()
                staged.replace(kept)
                raise RunError(
                    f"{self.path}: cannot replace this file ({error.strerror}), so the result is in {kept}; "
                    "close the program that has the file open, and rename the result"
                ) from None
