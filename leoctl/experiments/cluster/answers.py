"""What comes back from a Dask worker: why its work failed, if it did, and a run folder as an archive."""

import io
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

Answer = tuple[str | None, Any]


def packed(run: Path, only: Collection[str] | None = None) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        # run.json comes last: without it, a folder whose unpacking was cut short counts as empty.
        for file in sorted(filter(Path.is_file, run.rglob("*")), key=lambda file: file.name == "run.json"):
            if only is None or file.relative_to(run).parts[0] in only:
                archive.write(file, file.relative_to(run))
    return content.getvalue()


def answer_of(future: Any) -> Answer:
    try:
        failure, content = future.result()
    except Exception as error:  # Dask has many: for a lost scheduler, a lost worker, a missing module.
        return f"{type(error).__name__}: {error}", None
    return failure, content
