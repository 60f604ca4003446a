"""Builds the CPU image with buildah, and runs the demo in it as a pod would.

    python -m tests.deploy.image

It needs root, and Debian's buildah, podman, crun and debootstrap. No image is pulled: the base is a
minimal Debian with Python, made here. It trusts the certificate authorities that this machine does.
Everything is kept in .bench/image.
"""

import json
import shutil
import subprocess

from tests.deploy.manifests import DEPLOY, ROOT, run

FOLDER = ROOT / ".bench" / "image"
STORE = "--root", FOLDER / "store", "--runroot", "/run/symcell-image"
BASE, IMAGE = "localhost/symcell-base", "localhost/symcell"
AUTHORITIES = "etc/ssl/certs/ca-certificates.crt"
CONFINED = "--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges", "--network=none"


def make_base():
    if not (system := FOLDER / "debian").joinpath("usr", "local", "bin", "pip").exists():
        shutil.rmtree(system, ignore_errors=True)
        packages = "--include=python3-venv,ca-certificates"
        run("debootstrap", "--variant=minbase", packages, "bookworm", system)
        run("chroot", system, "/usr/bin/python3", "-m", "venv", "/usr/local")
    shutil.copy(f"/{AUTHORITIES}", system / AUTHORITIES)
    container = run("buildah", *STORE, "from", "scratch").strip()
    run("buildah", *STORE, "add", container, system, "/")
    run("buildah", *STORE, "config", "--env", f"PIP_CERT=/{AUTHORITIES}", container)
    run("buildah", *STORE, "commit", "--rm", container, BASE)


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    make_base()
    dockerfile = DEPLOY / "docker" / "Dockerfile.cpu"
    options = "--pull-never", "--network=host", f"--build-arg=BASE={BASE}"
    run("buildah", *STORE, "build", *options, "--file", dockerfile, "--tag", IMAGE, ROOT)
    (found,) = json.loads(run("podman", *STORE, "image", "inspect", IMAGE))
    print(f"The image is {found['Size'] / 1e9:.1f} GB.", flush=True)
    start = ["podman", *STORE, "run", "--rm", "--pull=never", *CONFINED]
    probe = "id -u; touch /usr/local/probe 2>&1 || true"
    user, refusal = run(*start, "--entrypoint=sh", IMAGE, "-c", probe).splitlines()
    assert user == "10001" and "Read-only file system" in refusal, (user, refusal)
    subprocess.run([*start, IMAGE, "design", "sheet-auxetic", "--out", "demo"], check=True)
    print(f"The demo is reached as user {user}, with a read-only root and no network.")


if __name__ == "__main__":
    main()
