"""The small files that cloud services leave in the place of files that are not downloaded."""

import os
import re
from pathlib import Path

# Each service's name for the stand-in of a file.
_NAMES = {".{}.icloud": "iCloud", "{}.nextcloud": "Nextcloud", "{}.owncloud": "ownCloud"}
_PATTERNS = [re.compile(re.escape(form).replace(r"\{\}", "(.+)"), re.DOTALL) for form in _NAMES]


def stands_for(name: str) -> str | None:
    """The name of the file, if `name` is that of its placeholder."""
    return next((match[1] for each in _PATTERNS if (match := each.fullmatch(name))), None)


def why_not_downloaded(path: str | Path) -> str | None:
    """The cause to report, if `path` is a placeholder, or is missing and has one in its place."""
    folder, name = os.path.split(path)
    if (real := stands_for(name)) is None and os.path.lexists(path):
        return None
    for form, service in _NAMES.items():
        if os.path.lexists(Path(folder, form.format(real or name))):
            return f"the file is not downloaded: there is only its {service} placeholder"
    return None
