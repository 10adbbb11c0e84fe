"""The public files behind the tables, each pinned by its commit or wheel and its SHA-256.

With ``SCEXSHRINK_MIRROR`` set to a folder or a URL, the files come from there, under the
paths that sources.txt lists. The folder ``sources`` of any filled cache is such a mirror.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pooch

REGISTRY = Path(__file__).with_name("sources.txt")
GITHUB = "https://raw.githubusercontent.com"


class SourceError(Exception):
    """A file could not be had, or is not the one that was pinned."""


def cache():
    """Return where downloads and tables are kept, which ``SCEXSHRINK_CACHE`` overrules."""
    return Path(os.environ.get("SCEXSHRINK_CACHE") or pooch.os_cache("scexshrink"))


def _copy(source, target, _):
    shutil.copyfile(source, target)


def _download_wheel(path, target, _):
    """Let pip fetch a wheel from the user's own index. It is never installed."""
    name, version, *_ = Path(path).name.split("-")
    options = ["--no-deps", "--only-binary=:all:", "--ignore-requires-python"]
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", *options, "-d", folder]
        done = subprocess.run(
            [*command, f"{name}=={version}"],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise OSError(done.stderr.strip().splitlines()[-1])
        shutil.move(next(Path(folder).glob("*.whl")), target)


def _address(path):
    """Return where a file is, and the function that fetches it."""
    mirror = os.environ.get("SCEXSHRINK_MIRROR", "").rstrip("/")
    if mirror and "://" not in mirror:
        return f"{mirror}/{path}", _copy
    if not mirror and path.startswith("wheels/"):
        return path, _download_wheel
    return f"{mirror or GITHUB}/{path}", pooch.HTTPDownloader(timeout=60)


def source(ending):
    """Return the local copy of the one file of the registry whose path has this ending."""
    files = pooch.create(cache() / "sources", base_url="")
    files.load_registry(REGISTRY)
    (path,) = (path for path in files.registry if path.endswith(f"/{ending}"))
    address, downloader = _address(path)
    files.urls[path] = address
    try:
        return Path(files.fetch(path, downloader=downloader))
    except OSError as error:
        msg = (
            f"{address} could not be fetched ({error}). Try again, or set "
            "SCEXSHRINK_MIRROR to a copy of the sources."
        )
        raise SourceError(msg) from None
    except ValueError:
        msg = (
            f"{address} does not have the SHA-256 that {REGISTRY.name} pins, so it is "
            "damaged or another file. Try again, or take it from another mirror."
        )
        raise SourceError(msg) from None
