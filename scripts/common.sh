# What the scripts share. It moves to the root of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Installs the Debian packages that are missing, or elsewhere names them all.
# "nodejs|/node" is satisfied by that package or by a command called node.
need() {
    if ! command -v apt-get >/dev/null; then
        echo "This needs what Debian calls: $*" >&2
        return
    fi
    local choices missing=() as_root=()
    for choices in "$@"; do
        is_installed "$choices" || missing+=("${choices%%|*}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

is_installed() {
    local package
    for package in ${1//|/ }; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] && return 0
        [[ $package == /* ]] && command -v "${package#/}" >/dev/null && return 0
    done
    return 1
}

BUILD_PACKAGES=(gcc libc6-dev cmake ninja-build libdw-dev libelf-dev)

# Builds in build/, with any further options for CMake.
build() {
    local generator=(-G Ninja)
    [[ -f build/CMakeCache.txt ]] && generator=()
    cmake -S . -B build "${generator[@]}" "$@" >/dev/null
    cmake --build build --parallel "$(nproc)" >build/build.log || { cat build/build.log; return 1; }
}
