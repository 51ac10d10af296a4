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
    if (($(id -u) != 0)); then
        may_use_sudo "${missing[@]}" || { echo "As root, run: apt-get install ${missing[*]}" >&2; exit 1; }
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Asks only on a terminal, so that unattended runs go on.
may_use_sudo() {
    echo "These packages are missing: $*" >&2
    command -v sudo >/dev/null || return 1
    [[ -t 0 && -t 2 ]] || return 0
    local answer
    read -r -p "Install them with sudo? [y/N] " answer && [[ $answer == [yY]* ]]
}

is_installed() {
    local package
    for package in ${1//|/ }; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] && return 0
        [[ $package == /* ]] && command -v "${package#/}" >/dev/null && return 0
    done
    return 1
}

BUILD_PACKAGES=(gcc libc6-dev cmake ninja-build libdw-dev libelf-dev libjansson-dev libzydis-dev)

# Builds in build/, with any further options for CMake.
build() {
    local generator=(-G Ninja)
    [[ -f build/CMakeCache.txt ]] && generator=()
    cmake -S . -B build "${generator[@]}" "$@" >/dev/null
    cmake --build build --parallel "$(nproc)" >build/build.log || { cat build/build.log; return 1; }
}
