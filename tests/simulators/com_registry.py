"""Registering the doubles with Windows as COM servers, under names that no product has."""

import ctypes
import shutil
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.simulators.helpers import ROOT

DOUBLES = Path(__file__).parent / "doubles"
SERVERS = {
    "aspen": ("AspenPlus.exe", "aspen_double", "Document"),
    "proii": ("p2oledbs.exe", "proii_double", "Server"),
    "hysys": ("AspenHysys.exe", "hysys_double", "Application"),
}


@contextmanager
def registered(folder):
    """Yield a prefix for ProgIDs; the servers keep their logs in `folder`.

    Under Wine, `PREFIX.KIND` goes through the launcher, and `PREFIX.Direct.KIND` does not.
    """
    from tests.simulators.com_launcher import launching

    programs = copied_python(folder / "bin")
    prefix = f"Double{uuid.uuid4().hex[:8]}"
    is_wine = hasattr(ctypes.windll.ntdll, "wine_get_version")
    with ExitStack() as keys:
        launched = {}
        for kind, (executable, module, name) in SERVERS.items():
            clsid = add_class(keys, f"{prefix}.Direct.{kind}")
            (programs / executable).with_suffix(".txt").write_text(f"{module} {name} {clsid}")
            command = f'"{programs / executable}" -m com_server'
            add_key(keys, rf"CLSID\{clsid}\LocalServer32", command)
            launched[add_class(keys, f"{prefix}.{kind}")] = clsid, command
        if is_wine:
            keys.enter_context(launching(launched))
        yield prefix if is_wine else f"{prefix}.Direct"


def add_class(keys, progid):
    clsid = f"{{{uuid.uuid4()}}}".upper()
    add_key(keys, rf"CLSID\{clsid}", "")
    add_key(keys, progid, "")
    add_key(keys, rf"{progid}\CLSID", clsid)
    return clsid


def add_key(keys, path, value):
    import winreg

    # COM does not read the user's own classes for an administrator, nor under Wine.
    is_admin = ctypes.windll.shell32.IsUserAnAdmin()
    root = winreg.HKEY_LOCAL_MACHINE if is_admin else winreg.HKEY_CURRENT_USER
    winreg.SetValue(root, rf"Software\Classes\{path}", winreg.REG_SZ, value)
    keys.callback(winreg.DeleteKey, root, rf"Software\Classes\{path}")


def copied_python(folder):
    """Copy the interpreter under each product's name, by which an adapter finds its process."""
    folder.mkdir()
    home = Path(sys.base_prefix)
    for library in [*home.glob("python3*.dll"), *home.glob("vcruntime*.dll")]:
        shutil.copy(library, folder)
    for name in ["engine.exe", *(server[0] for server in SERVERS.values())]:
        shutil.copy(home / "pythonw.exe", folder / name)
    # COM does not pass on the environment, so the search path goes in a file.
    paths = [str(DOUBLES), str(ROOT), *(str(Path(path).absolute()) for path in sys.path)]
    version = "".join(map(str, sys.version_info[:2]))
    (folder / f"python{version}._pth").write_text("\n".join(paths), encoding="utf-8")
    return folder
