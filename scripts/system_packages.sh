#!/usr/bin/env bash
# Install the Debian packages that are missing: "runtime" for gmsh, "build" to compile the Python
# packages that have no wheel, "image" to build and run the image, or "test" for the test suite.
set -euo pipefail

if [ "$1" = runtime ]; then
    packages=(libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1)
    [ "$(uname -sm)" != "Linux aarch64" ] || packages+=(python3-pygmsh)  # gmsh has no wheel there
    python3 -c 'import ensurepip' 2>/dev/null || packages+=(python3-venv)
elif [ "$1" = build ]; then
    packages=(g++ pkg-config libhdf5-dev)
elif [ "$1" = image ]; then
    packages=(buildah crun debootstrap podman)
else
    packages=(calculix-ccx chromium git openssl postgresql prometheus prusa-slicer)
    command -v npm >/dev/null || packages+=(nodejs npm)
fi

if ! command -v apt-get >/dev/null; then
    echo "Not a Debian-like system. If a step fails, install the equivalents of: ${packages[*]}" >&2
    exit 0
fi

missing=()
for package in "${packages[@]}"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
echo "Installing ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
