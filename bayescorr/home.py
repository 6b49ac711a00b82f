"""Where the home folder cannot be written, as on a locked-down server."""

import atexit
import os
import shutil
import tempfile


def give_pytensor_a_folder() -> None:
    """A temporary one, unless the user has set one up. PyTensor reads this on its import."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), os.path.expanduser("~")
    is_set_up = "compiledir" in flags or "PYTENSORRC" in os.environ
    if is_set_up or any(os.access(path, os.W_OK) for path in (home, f"{home}/.pytensor")):
        return
    folder = tempfile.mkdtemp(prefix="pytensor-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder.replace(os.sep, '/')},{flags}"
