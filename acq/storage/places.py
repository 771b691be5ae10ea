"""Folders in which SQLite's write-ahead log is not safe: network shares, and those that a program syncs."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_REMOTE = re.compile(
    r"nfs\d?|cifs|smb.*|afs|afpfs|ceph|9p|vboxsf|(web)?dav.*|fuse\.(ssh|gvfs|rclone|gluster).*"
)
_SYNCED_NAMES = re.compile(
    r"OneDrive( - .+)?|Dropbox( \(.+\))?|Google Drive|My Drive|Shared drives|iCloud ?Drive|Mobile Documents"
    r"|CloudStorage|Nextcloud|ownCloud|Seafile|SynologyDrive",
    re.IGNORECASE,
)
# What Dropbox, Syncthing and Nextcloud keep at the top of a folder that they sync, whatever its name.
_SYNC_MARKS = (".dropbox.cache", ".stfolder", ".nextcloudsync.log", ".owncloudsync.log")
_CLOUD_TAG, _CLOUD_KINDS = 0x9000001A, 0xF000  # how Windows marks any provider's folders


def _mounts() -> list[tuple[str, str]]:
    """Each mount point with its kind of file system."""
    if sys.platform == "darwin":
        import subprocess

        listing = subprocess.run(["/sbin/mount"], capture_output=True, timeout=10, check=False).stdout
        return re.findall(r" on (.+) \((\w+)", os.fsdecode(listing))
    try:
        lines = os.fsdecode(Path("/proc/self/mounts").read_bytes()).splitlines()
    except OSError:
        return []
    return [(fields[1].replace(r"\040", " "), fields[2]) for fields in map(str.split, lines)]


def on_network_share(path: Path) -> bool:
    resolved = path.resolve()
    if sys.platform == "win32":
        return resolved.drive.startswith("\\\\")  # a mapped drive resolves to its UNC name
    above = [(point, kind) for point, kind in _mounts() if resolved.is_relative_to(point)]
    return bool(above and _REMOTE.fullmatch(max(reversed(above), key=lambda mount: len(mount[0]))[1]))


def is_synced(path: Path) -> bool:
    """A sync program locks, copies and restores a journal's files one by one, which can tear it."""
    roots = {Path(root) for name, root in os.environ.items() if name.lower().startswith("onedrive") and root}
    for folder in path.resolve().parents:
        if folder in roots or _SYNCED_NAMES.fullmatch(folder.name):
            return True
        with suppress(OSError):
            if getattr(folder.lstat(), "st_reparse_tag", 0) & ~_CLOUD_KINDS == _CLOUD_TAG:
                return True
            if any((folder / mark).exists() for mark in _SYNC_MARKS):
                return True
    return False
